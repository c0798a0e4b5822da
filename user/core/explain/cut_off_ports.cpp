#include "core/explain/cut_off_ports.hpp"

#include <algorithm>

namespace savi {

/// A link-local address does not help a guest that sends from a global one.
bool CutOffPorts::has_binding_like(IfIndex port, const IpAddress& address) const {
    constexpr std::size_t too_many_to_search = 256;
    if (table_.count(port, address.family()) == 0) return false;
    return table_.count(port, Family::ipv4) + table_.count(port, Family::ipv6) > too_many_to_search ||
           std::ranges::any_of(table_.on_port(port), [&](const Binding* row) {
               return row->in_force() && row->key.prefix.family() == address.family() &&
                      (address.is_link_local() || !row->key.prefix.address().is_link_local());
           });
}

void CutOffPorts::note_drop(const Anchor& from, const IpAddress& address, DropReason reason, Time seen) {
    if (!lacks_binding(reason) && (reason != DropReason::mac_conflict || !address.is_assignable())) return;
    const std::pair key(from.port, address.family());
    drops_.erase_due(seen);
    if (has_binding_like(from.port, address)) {
        if (!address.is_link_local()) drops_.erase(key);
        return;
    }
    const CutOffPort* earlier = drops_.find(key);
    drops_.put(key, {from, address, reason, earlier != nullptr ? earlier->since : seen, seen}, seen + memory);
}

void CutOffPorts::note_bindings(const std::vector<BindingKey>& changed) {
    for (const auto& key : changed) {
        const CutOffPort* cut_off = drops_.find({key.port, key.prefix.family()});
        if (cut_off != nullptr && has_binding_like(key.port, cut_off->address))
            drops_.erase({key.port, key.prefix.family()});
    }
}

std::vector<CutOffPort> CutOffPorts::list(Time now) const {
    std::vector<CutOffPort> result;
    for (const auto& [key, entry] : drops_.entries()) {
        const Port* port = ports_.find(key.first);
        if (port != nullptr && port->validates(key.second) && entry.due > now &&
            entry.value.since + timeout <= entry.value.latest &&
            !has_binding_like(key.first, entry.value.address))
            result.push_back(entry.value);
    }
    return result;
}

std::set<IfIndex> CutOffPorts::ports(Time now) const {
    std::set<IfIndex> result;
    for (const auto& cut_off : list(now)) result.insert(cut_off.anchor.port);
    return result;
}

}  // namespace savi
