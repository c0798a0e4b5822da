#include "daemon/udplite_keeper.hpp"

namespace savi {

void UdpLiteKeeper::configure(const UdpLiteSection& section) {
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
    on_new_flow();
}

void UdpLiteKeeper::on_new_flow() {
    due_ = std::min(due_, fresh_until_);
}

void UdpLiteKeeper::advance(Time now) {
    if (due_ <= now) refresh();
}

const udplite::Report& UdpLiteKeeper::report() {
    if (BootClock::now() >= fresh_until_) refresh();
    return report_;
}

void UdpLiteKeeper::refresh() {
    due_ = never;
    if (!report_.watching) return;
    const auto start = BootClock::now();
    const auto flows = maps_.take_flows();
    const bool in_kernel = report_.kernel_support;
    maps_.add_delivered(
        endpoints_.update(in_kernel ? sockets_.list() : std::vector<udplite::Endpoint>(), flows));
    report_.endpoints = endpoints_.all();
    report_.tallies = maps_.tallies();
    report_.host =
        host_counts(in_kernel ? std::optional(read_udplite_counts()) : std::nullopt, report_.tallies);
    fresh_until_ = start + std::max<Duration>(10 * (BootClock::now() - start), std::chrono::milliseconds(20));
}

void UdpLiteKeeper::add_to(Health& health) const {
    if (!error_.empty()) health.faults.push_back(error_);
    if (!warning_.empty()) health.warnings.push_back(warning_);
}

}  // namespace savi
