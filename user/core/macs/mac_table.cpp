#include "core/macs/mac_table.hpp"

namespace savi {

void MacTable::put(const Key& key, MacUse use) {
    const auto& [mac, port] = key;
    auto& tally = tallies_[port];
    const auto is_unbound = [](const MacUse& each) { return each.bindings == 0 && !each.fixed; };
    if (const auto old = uses_.find(key); old != uses_.end()) {
        --tally.all;
        tally.fixed -= old->second.fixed ? 1 : 0;
        tally.unbound -= is_unbound(old->second) ? 1 : 0;
        unbound_count_ -= is_unbound(old->second) ? 1 : 0;
        if (old->second.bindings == 0) unbound_.erase({port, mac});
        uses_.erase(old);
    }
    if (!use.is_empty()) {
        ++tally.all;
        tally.fixed += use.fixed ? 1 : 0;
        tally.unbound += is_unbound(use) ? 1 : 0;
        unbound_count_ += is_unbound(use) ? 1 : 0;
        if (use.bindings == 0) unbound_.emplace(port, mac);
        uses_.emplace(key, use);
    }
    if (tally.all == 0) tallies_.erase(port);
}

MacUse MacTable::find(const Key& key) const {
    const auto found = uses_.find(key);
    return found == uses_.end() ? MacUse{} : found->second;
}

IfIndex MacTable::holder(const MacKey& key) const {
    for (auto use = uses_.lower_bound({key, IfIndex::none}); use != uses_.end() && use->first.first == key;
         ++use)
        if (use->second.held) return use->first.second;
    return IfIndex::none;
}

std::vector<IfIndex> MacTable::ports_of(const MacKey& key) const {
    std::vector<IfIndex> result;
    for (auto use = uses_.lower_bound({key, IfIndex::none}); use != uses_.end() && use->first.first == key;
         ++use)
        result.push_back(use->first.second);
    return result;
}

std::vector<MacTable::Key> MacTable::uses_of(const MacAddress& mac) const {
    std::vector<Key> result;
    for (auto use = uses_.lower_bound({{mac}, IfIndex::none});
         use != uses_.end() && use->first.first.mac == mac; ++use)
        result.push_back(use->first);
    return result;
}

std::vector<MacKey> MacTable::unbound_on(IfIndex port) const {
    std::vector<MacKey> result;
    for (auto entry = unbound_.lower_bound({port, {}}); entry != unbound_.end() && entry->first == port;
         ++entry)
        result.push_back(entry->second);
    return result;
}

MacTable::Tally MacTable::tally(IfIndex port) const {
    const auto found = tallies_.find(port);
    return found == tallies_.end() ? Tally{} : found->second;
}

}  // namespace savi
