#include "savi/parking.hpp"

#include <algorithm>

namespace savi {

void Parking::park(NamedBinding row, Time until) {
    row.binding.key.port = IfIndex::none;
    const Key key(row.port, row.binding.key);
    const auto due = std::min(until, row.binding.expires);
    erase(key);
    if (key.second.method == Method::manual) ++context_.parked_manual;
    rows_.put(key, std::move(row), due);
}

void Parking::erase(const Key& key) {
    if (key.second.method == Method::manual && rows_.find(key) != nullptr) --context_.parked_manual;
    rows_.erase(key);
}

bool fits(const NamedBinding& row, const Port& port) {
    const auto& binding = row.binding;
    return port.has_anchors() &&
           (binding.key.method == Method::manual || row.segment.empty() ||
            (row.segment == port.segment_name && binding.link.vlan == port.link_of(binding.key.vlan).vlan));
}

std::vector<NamedBinding> Parking::take(const Port& port) {
    const BindingKey lowest{Prefix(IpAddress()), Method::manual, {}, IfIndex::none};
    const auto& all = rows_.entries();
    std::vector<NamedBinding> result;
    for (auto entry = all.lower_bound({port.name, lowest});
         entry != all.end() && entry->first.first == port.name;) {
        const auto& [key, parked] = *entry++;
        if (!fits(parked.value, port)) continue;
        result.push_back(parked.value);
        erase(Key(key));
    }
    return result;
}

const NamedBinding* Parking::find_any(const Prefix& prefix, Vlan vlan) const {
    constexpr int most_ports = 32;
    const auto& all = rows_.entries();
    auto first = all.begin();
    for (int ports = 0; ports < most_ports && first != all.end(); ++ports) {
        const auto& port = first->first.first;
        for (const auto method : methods_by_precedence)
            if (const auto found = all.find({port, {prefix, method, vlan, IfIndex::none}});
                found != all.end())
                return &found->second.value;
        first = all.lower_bound({port + '\0', {Prefix(IpAddress())}});
    }
    return nullptr;
}

bool Parking::discard(const Key& key) {
    const NamedBinding* row = rows_.find(key);
    if (row == nullptr) return false;
    // The port may have learned the same address on another link, and the store has one row for both.
    auto live = key.second;
    if (const Port* port = context_.ports.find(key.first)) live.port = port->index;
    const Binding* twin = context_.table.find(live);
    if (twin == nullptr || !is_durable(*twin)) context_.effects.stored.push_back({*row, true});
    erase(key);
    return true;
}

void Parking::advance(Time now) {
    while (const auto key = rows_.first_due(now)) discard(*key);
}

}  // namespace savi
