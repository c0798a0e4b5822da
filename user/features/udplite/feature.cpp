#include "features/udplite/feature.hpp"

#include <fmt/core.h>

#include "kernel/packet/event_ring.hpp"

namespace savi::udplite {

void UdpLite::configure(const Config& config) {
    const auto& section = config.feature<Sections>();
    const auto set = maps_.set_minimum(section.minimum);
    error_ = set ? "" : set.error();
    warning_.clear();
    senders_.prune(service_.model().ports());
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

void UdpLite::on_ports_changed() {
    if (report_.watching) senders_.prune(service_.model().ports());
}

void UdpLite::explain_drop(const PacketEvent& event, DropSample& sample) const {
    if (info_of(sample.reason).category != DropCategory::udplite || !sample.address) return;
    sample.sender = Prefix(*sample.address);
    Reader header(event.packet);
    header.skip(event.transport_offset);
    const auto from = header.u16();
    const auto to = header.u16();
    const auto coverage = header.u16();
    if (!header.ok()) {
        sample.explanation = to_string(*sample.address) + " sent a datagram with no whole header";
        return;
    }
    sample.details = {{"source_port", from}, {"destination_port", to}, {"coverage", coverage}};
    std::string fault = "and its checksum is zero or wrong";
    if (sample.reason == DropReason::udplite_bad_coverage)
        fault = coverage != 0 && coverage < 8 ? "which is less than the header" : "which is beyond its end";
    if (sample.reason == DropReason::udplite_low_coverage) {
        const auto& minimum = service_.settings().config.feature<Sections>().minimum;
        const auto least = minimum.find(PortNumber{to});
        fault = least == minimum.end() || least->second == Coverage::full
                    ? "but that port takes only full coverage"
                    : fmt::format("but that port takes no less than {}", std::to_underlying(least->second));
    }
    sample.explanation = fmt::format("{} port {} sent to port {} with a coverage of {}, {}",
                                     to_string(*sample.address), from, to, coverage, fault);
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
