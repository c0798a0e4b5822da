#include "metrics/exporter.hpp"

#include <fmt/format.h>
#include <prometheus/exposer.h>

#include <future>

#include "metrics/families.hpp"

namespace savi::metrics {
namespace {

using Families = std::vector<prometheus::MetricFamily>;

/// Longer than this the model's thread is stuck or has ended, and the scrape gets none of savi's metrics.
constexpr std::chrono::seconds patience(3);
/// However often it is scraped, the model is read no more often than this.
constexpr Duration shelf_life = std::chrono::milliseconds(200);

class Collector : public prometheus::Collectable {
public:
    Collector(const Service& service, Exporter::Post post) : service_(service), post_(std::move(post)) {}

    Families Collect() const override {
        std::unique_lock lock(mutex_);
        const bool answered = latest_.valid() && latest_.wait_for(Duration{}) == std::future_status::ready;
        if (!latest_.valid() || (answered && BootClock::now() > asked_ + shelf_life)) {
            const auto promise = std::make_shared<std::promise<Families>>();
            latest_ = promise->get_future().share();
            asked_ = BootClock::now();
            post_([promise, &service = service_] { promise->set_value(collect(service)); });
        }
        const auto latest = latest_;
        lock.unlock();
        return latest.wait_for(patience) == std::future_status::ready ? latest.get() : Families{};
    }

private:
    const Service& service_;
    Exporter::Post post_;
    mutable std::mutex mutex_;
    mutable std::shared_future<Families> latest_;
    mutable Time asked_;
};

class HttpExporter : public Exporter {
public:
    HttpExporter(const Endpoint& endpoint, const Service& service, Post post)
        : collector_(std::make_shared<Collector>(service, std::move(post))),
          exposer_(std::vector<std::string>{"listening_ports", to_string(endpoint), "num_threads", "4",
                                            "request_timeout_ms", "2000"}) {
        exposer_.RegisterCollectable(collector_);
    }

private:
    std::shared_ptr<Collector> collector_;
    prometheus::Exposer exposer_;
};

}  // namespace

Result<std::unique_ptr<Exporter>> Exporter::listen(const Endpoint& endpoint, const Service& service,
                                                   Post post) try {
    return std::make_unique<HttpExporter>(endpoint, service, std::move(post));
} catch (const std::runtime_error&) {  // which does not tell the cause
    return Failure(fmt::format(
        "there are no metrics: {} is in use, or is not an address of this host{}. savid keeps trying",
        to_string(endpoint),
        endpoint.address.family() == Family::ipv6
            ? ", or libcivetweb was built without IPv6, as Debian 12's is"
            : ""));
}

}  // namespace savi::metrics
