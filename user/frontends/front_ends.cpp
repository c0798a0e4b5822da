#include "frontends/front_ends.hpp"

#include <fmt/core.h>

#include "frontends/control/readers.hpp"
#include "util/log.hpp"

namespace savi {
namespace {

constexpr Duration metrics_retry_interval = std::chrono::seconds(3);

}  // namespace

Result<> FrontEnds::open_control_socket(asio::io_context& io, api::CommandTable commands) {
    auto server = control::Server::listen(io, service_.settings().config.instance.socket, commands, service_);
    if (!server) return Failure(server.error());
    server_ = *std::move(server);
    // The filter must not depend on it.
    if (const auto& instance = service_.settings().config.instance; !instance.read_group.empty()) {
        auto readers = and_then(control::find_group(instance.read_group), [&](gid_t group) {
            return control::Server::listen(io, read_socket_of(instance.socket), commands, service_, group);
        });
        if (readers)
            read_server_ = *std::move(readers);
        else
            read_error_ = "daemon.read_group has no effect: " + readers.error();
    }
    return {};
}

void FrontEnds::start_snmp_and_metrics() {
    if (const auto& master = service_.settings().config.instance.agentx; !master.empty())
        subagent_ = std::make_unique<Subagent>(master, service_, post_, [this](const SnmpStatus& status) {
            post_([this, status] { on_snmp_status(status); });
        });
    serve_metrics();
}

void FrontEnds::stop() {
    exporter_.reset();
    subagent_.reset();
}

void FrontEnds::on_snmp_status(const SnmpStatus& status) {
    const auto before = std::exchange(snmp_, status);
    if (!status.warning.empty())
        log::warning("{}", status.warning);
    else if (status.is_serving() != before.is_serving())
        log::info("{} the SNMP master agent", status.is_serving() ? "connected to" : "lost");
}

void FrontEnds::serve_metrics() {
    const auto& endpoint = service_.settings().config.instance.metrics;
    if (!endpoint) return;
    auto exporter = metrics::Exporter::listen(*endpoint, service_, post_);
    next_metrics_attempt_ = exporter ? never : BootClock::now() + metrics_retry_interval;
    if (!exporter) {
        metrics_error_ = exporter.error();
        return;
    }
    exporter_ = *std::move(exporter);
    if (!std::exchange(metrics_error_, {}).empty()) log::info("the metrics are served now");
}

void FrontEnds::notify(mib::Notification notification) {
    if (subagent_) subagent_->notify(std::move(notification));
}

void FrontEnds::advance(Time now) {
    if (now >= next_metrics_attempt_) serve_metrics();
}

void FrontEnds::add_to(Health& health) const {
    health.snmp = snmp_;
    if (const auto waited = subagent_ ? subagent_->stuck_for(BootClock::now()) : std::nullopt)
        health.snmp = {SnmpStatus::State::stuck,
                       fmt::format("snmpd has not answered savid for {} s, so the MIBs are not served and "
                                   "notifications wait. If that lasts, restart snmpd",
                                   std::chrono::floor<std::chrono::seconds>(*waited).count())};
    for (const auto* warning : {&std::as_const(health).snmp.warning, &metrics_error_, &read_error_})
        if (!warning->empty()) health.warnings.push_back(*warning);
}

}  // namespace savi
