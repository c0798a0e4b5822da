#include "core/explain/drop_log.hpp"

#include <utility>

namespace savi {

void DropLog::add(DropSample sample) {
    last_ = Serial{std::to_underlying(last_) + 1};
    auto& of_port = by_port_[sample.port];
    of_port.push_back(last_);
    if (of_port.size() > most_per_port) forget_oldest_of(sample.port);
    samples_.emplace(last_, std::move(sample));
    if (samples_.size() > most) forget_oldest_of(samples_.begin()->second.port);
}

void DropLog::forget_oldest_of(const std::string& port) {
    const auto entry = by_port_.find(port);
    samples_.erase(entry->second.front());
    entry->second.pop_front();
    if (entry->second.empty()) by_port_.erase(entry);
}

}  // namespace savi
