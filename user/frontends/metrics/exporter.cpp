#include "frontends/metrics/exporter.hpp"

#include <prometheus/counter.h>
#include <prometheus/registry.h>
#include <prometheus/summary.h>
#include <prometheus/text_serializer.h>

#include <future>

#include "frontends/metrics/families.hpp"
#include "frontends/metrics/http_server.hpp"

namespace savi::metrics {
namespace {

using Families = std::vector<prometheus::MetricFamily>;

/// Longer than this the model's thread is stuck or has ended, and the scrape gets none of savi's metrics.
constexpr std::chrono::seconds timeout(3);
/// However often it is scraped, the model is read no more often than this.
constexpr Duration longest_reuse = std::chrono::milliseconds(200);

class HttpExporter : public Exporter {
public:
    HttpExporter(const Service& service, Post post) : service_(service), post_(std::move(post)) {}

    Result<> listen(const Endpoint& endpoint) {
        auto server = HttpServer::listen(
            endpoint,
            {.path = "/metrics",
             .content_type = "text/plain; charset=utf-8",
             .render = [this] { return render(); },
             .on_sent = [this](std::size_t bytes) { bytes_.Increment(static_cast<double>(bytes)); }});
        if (!server) return Failure(server.error());
        server_ = *std::move(server);
        return {};
    }

private:
    Families read_model() {
        const bool answered = latest_.valid() && latest_.wait_for(Duration{}) == std::future_status::ready;
        if (!latest_.valid() || (answered && BootClock::now() > asked_ + longest_reuse)) {
            const auto promise = std::make_shared<std::promise<Families>>();
            latest_ = promise->get_future().share();
            asked_ = BootClock::now();
            post_([promise, &service = service_] { promise->set_value(collect(service)); });
        }
        return latest_.wait_for(asked_ + timeout - BootClock::now()) == std::future_status::ready
                   ? latest_.get()
                   : Families{};
    }

    std::string render() {
        const auto start = BootClock::now();
        const prometheus::TextSerializer serializer;
        auto text = serializer.Serialize(own_.Collect()) + serializer.Serialize(read_model());
        scrapes_.Increment();
        latencies_.Observe(std::chrono::duration<double, std::micro>(BootClock::now() - start).count());
        return text;
    }

    prometheus::Counter& own_counter(const char* name, const char* help) {
        return prometheus::BuildCounter().Name(name).Help(help).Register(own_).Add({});
    }

    const Service& service_;
    Post post_;
    std::shared_future<Families> latest_;
    Time asked_;
    prometheus::Registry own_;
    prometheus::Counter& bytes_ =
        own_counter("exposer_transferred_bytes_total", "Bytes of metrics that were sent.");
    prometheus::Counter& scrapes_ = own_counter("exposer_scrapes_total", "Scrapes that were answered.");
    prometheus::Summary& latencies_ =
        prometheus::BuildSummary()
            .Name("exposer_request_latencies")
            .Help("How long a scrape took, in microseconds.")
            .Register(own_)
            .Add({}, prometheus::Summary::Quantiles{{0.5, 0.05}, {0.9, 0.01}, {0.99, 0.001}});
    /// Last, since its thread uses all the rest.
    std::optional<HttpServer> server_;
};

}  // namespace

Result<std::unique_ptr<Exporter>> Exporter::listen(const Endpoint& endpoint, const Service& service,
                                                   Post post) {
    auto exporter = std::make_unique<HttpExporter>(service, std::move(post));
    if (const auto listening = exporter->listen(endpoint); !listening)
        return Failure("there are no metrics: " + listening.error() + ". savid keeps trying");
    return exporter;
}

}  // namespace savi::metrics
