#include "core/explain/drop_log.hpp"

#include <algorithm>
#include <utility>

namespace savi {

void DropLog::add(DropSample sample) {
    last_ = Serial{std::to_underlying(last_) + 1};
    auto& of_port = by_port_[sample.port];
    of_port.push_back({last_, sample.sender});
    if (of_port.size() > most_per_port) forget_one_of(sample.port);
    samples_.emplace(last_, std::move(sample));
    if (samples_.size() > most) forget_one_of(samples_.begin()->second.port);
}

void DropLog::forget_one_of(const std::string& port) {
    const auto entry = by_port_.find(port);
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
