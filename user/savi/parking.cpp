#include "savi/parking.hpp"

#include <algorithm>

namespace savi {

void Parking::park(NamedBinding row, Time until) {
    row.binding.key.port = IfIndex::none;
    const Key key(row.port, row.binding.key);
    const auto due = std::min(until, row.binding.expires);
    rows_.put(key, std::move(row), due);
}

std::vector<NamedBinding> Parking::take(const std::string& port) {
    const BindingKey lowest{Prefix(IpAddress()), Method::manual, {}, IfIndex::none};
    std::vector<NamedBinding> result;
    for (;;) {
        const auto entry = rows_.entries().lower_bound({port, lowest});
        if (entry == rows_.entries().end() || entry->first.first != port) return result;
        result.push_back(entry->second.value);
        rows_.erase(Key(entry->first));
    }
}

bool Parking::discard(const Key& key) {
    const NamedBinding* row = rows_.find(key);
    if (row == nullptr) return false;
    context_.effects.stored.push_back({*row, true});
    rows_.erase(key);
    return true;
}

void Parking::advance(Time now) {
    while (const auto key = rows_.first_due(now)) discard(*key);
}

}  // namespace savi
