#include "features/udplite/feature.hpp"

#include "kernel/packet/event_ring.hpp"

namespace savi::udplite {

void UdpLite::configure(const Config& config) {
    const auto& section = config.feature<Sections>();
    const auto set = maps_.set_minimum(section.minimum);
    error_ = set ? "" : set.error();
    warning_.clear();
    if (section.interfaces.empty()) {
        report_ = {};
        return;
    }
    if (!std::exchange(report_.watching, true)) report_.discontinuity = BootClock::now();
    report_.kernel_support = kernel_has_udplite();
    if (const auto loaded = report_.kernel_support ? sockets_.load_iterator() : Result<>(); !loaded)
        warning_ = "UDP-Lite endpoints lack their process and minimum coverage (" + loaded.error() +
                   "): restart savid with [udplite] configured, on a kernel with CONFIG_DEBUG_INFO_BTF";
    refresh_soon();
}

/// The socket of a new flow may close soon, so the flow is matched as early as the pace allows.
bool UdpLite::on_packet(const PacketEvent& event, const Port& /*port*/) {
    if (event.kind != PacketEventKind::udplite_flow) return false;
    refresh_soon();
    return true;
}

void UdpLite::advance(Time now) {
    if (due_ <= now) refresh();
}

const Report& UdpLite::report() {
    if (BootClock::now() >= fresh_until_) refresh();
    return report_;
}

void UdpLite::refresh() {
    due_ = never;
    if (!report_.watching) return;
    const auto start = BootClock::now();
    const auto flows = maps_.take_flows();
    const bool in_kernel = report_.kernel_support;
    maps_.add_delivered(endpoints_.update(in_kernel ? sockets_.list() : std::vector<Endpoint>(), flows));
    report_.endpoints = endpoints_.all();
    report_.tallies = maps_.tallies();
    report_.host =
        host_counts(in_kernel ? std::optional(read_udplite_counts()) : std::nullopt, report_.tallies);
    fresh_until_ = start + std::max<Duration>(10 * (BootClock::now() - start), std::chrono::milliseconds(20));
}

void UdpLite::add_health(Health& health) const {
    if (!error_.empty()) health.faults.push_back(error_);
    if (!warning_.empty()) health.warnings.push_back(warning_);
}

void UdpLite::add_losses(NamedLosses& named, const Losses& kernel) const {
    named.emplace_back("udplite_flows", kernel.udplite_flows);
}

}  // namespace savi::udplite
