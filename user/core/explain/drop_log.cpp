#include "core/explain/drop_log.hpp"

#include <algorithm>
#include <utility>

namespace savi {

void DropLog::add(DropSample sample, std::optional<Vlan> subscriber) {
    last_ = Serial{std::to_underlying(last_) + 1};
    const Queue queue(sample.port, subscriber);
    auto& of_port = by_port_[queue];
    of_port.push_back({last_, sample.sender});
    if (of_port.size() > most_per_port) forget_one_of(queue);
    samples_.emplace(last_, std::move(sample));
    if (samples_.size() <= most) return;
    const auto& [serial, oldest] = *samples_.begin();
    const auto whole_port = by_port_.find({oldest.port, std::nullopt});
    const bool is_of_whole_port = whole_port != by_port_.end() && whole_port->second.front().serial == serial;
    forget_one_of({oldest.port, is_of_whole_port ? std::nullopt : std::optional(oldest.vlan)});
}

void DropLog::forget_one_of(const Queue& queue) {
    const auto entry = by_port_.find(queue);
    auto& of_port = entry->second;
    std::map<std::optional<Prefix>, std::size_t> counts;
    for (const auto& each : of_port) ++counts[each.sender];
    const auto oldest_of_noisiest =
        std::ranges::max_element(of_port, {}, [&](const OfPort& each) { return counts.at(each.sender); });
    samples_.erase(oldest_of_noisiest->serial);
    of_port.erase(oldest_of_noisiest);
    if (of_port.empty()) by_port_.erase(entry);
}

}  // namespace savi
