// How interfaces relate beyond their masters: macvtaps and their parents, Open vSwitch, and the links of this
// host's own addresses.
#include <algorithm>

#include "kernel/netlink/interfaces.hpp"

namespace savi {

void Interfaces::State::follow_relatives(IfIndex index, const Interface& before, InterfaceChanges& changes) {
    const auto found = interfaces.find(index);
    Interface* now = found != interfaces.end() ? &found->second : nullptr;
    if (before.is_macvtap()) macvtaps.erase({before.parent, index});
    if (now != nullptr && now->is_macvtap()) macvtaps.emplace(now->parent, index);
    if (const Interface& any = now != nullptr ? *now : before;
        any.is_macvtap() && any.parent != IfIndex::none) {
        changes.interfaces.insert(any.parent);
        changes.addresses |= before.is_macvtap() != (now != nullptr);
    }
    if (now != nullptr) join_ovs(*now);
    if (before.is_ovs_bridge() != (now != nullptr && now->is_ovs_bridge())) join_all_ovs(changes);
}

bool Interfaces::State::join_ovs(Interface& interface) const {
    const auto before = std::pair(interface.ovs, interface.ovs_bridge);
    // The database may keep the name of a tap that has gone, and whose successor is on a Linux bridge.
    const bool is_elsewhere =
        interface.master != IfIndex::none && !interface.is_in_ovs_datapath && interface.kind != "openvswitch";
    // A port leaves the database before it leaves the datapath.
    if (const auto port = ovs.find(interface.name); port != ovs.end() && !is_elsewhere)
        interface.ovs = port->second;
    else if (!interface.is_in_ovs_datapath)
        interface.ovs.reset();
    const auto bridge = interface.ovs ? ovs_bridges.find(interface.ovs->bridge) : ovs_bridges.end();
    interface.ovs_bridge = bridge != ovs_bridges.end() ? bridge->second : IfIndex::none;
    return before != std::pair(interface.ovs, interface.ovs_bridge);
}

void Interfaces::State::join_all_ovs(InterfaceChanges& changes) {
    ovs_bridges.clear();
    for (const auto& [index, interface] : interfaces)
        if (const auto port = ovs.find(interface.name);
            port != ovs.end() && port->second.bridge == interface.name)
            ovs_bridges.emplace(interface.name, index);
    for (auto& [index, interface] : interfaces) {
        if (!join_ovs(interface)) continue;
        changes.interfaces.insert(index);
        changes.addresses |= interface.kind == "openvswitch";
    }
}

InterfaceChanges Interfaces::set_ovs_ports(std::optional<OvsPorts> ports) {
    InterfaceChanges changes;
    for (auto& [index, interface] : state_.interfaces)
        if (!ports && std::exchange(interface.ovs, std::nullopt)) changes.interfaces.insert(index);
    state_.ovs = std::move(ports).value_or(OvsPorts());
    state_.join_all_ovs(changes);
    return changes;
}

std::vector<const Interface*> Interfaces::macvtaps_of(IfIndex parent) const {
    std::vector<const Interface*> found;
    for (auto each = state_.macvtaps.lower_bound({parent, IfIndex::none});
         each != state_.macvtaps.end() && each->first == parent; ++each)
        found.push_back(find(each->second));
    return found;
}

bool Interfaces::leads_to_host(const Interface& veth) const {
    const Interface* peer = state_.local_peer(veth.index);
    if (peer == nullptr) return false;
    if (const Interface* master = find(peer->master)) return master->kind == "openvswitch";
    return std::ranges::any_of(state_.addresses, [&](const auto& entry) {
        return std::get<IfIndex>(entry) == peer->index && !std::get<IpAddress>(entry).is_link_local();
    });
}

Link Interfaces::link_behind(const Interface& interface) const {
    if (interface.ovs_bridge != IfIndex::none && !interface.is_ovs_bridge())
        return {interface.ovs_bridge, {interface.ovs->tag}};
    if (interface.parent != IfIndex::none) return {interface.parent, {}};
    if (interface.lower != IfIndex::none && macvtaps_of(interface.index).empty())
        return {interface.lower, {interface.vlan_id}};
    return {interface.index, {}};
}

/// This host makes addresses for a macvtap from the guest's MAC, as the guest does, and can never use them.
std::set<HostAddress> Interfaces::host_addresses() const {
    std::set<HostAddress> result;
    for (const auto& [index, address, subnet, autoconfigured] : state_.addresses) {
        const Interface* interface = find(index);
        if (interface != nullptr && interface->is_macvtap()) continue;
        result.insert({address, index});
        if (interface == nullptr) continue;
        result.insert({address, link_behind(*interface).bridge});
        if (interface->lower != IfIndex::none) result.insert({address, interface->lower});
    }
    return result;
}

std::set<HostPrefix> Interfaces::bridge_prefixes() const {
    std::set<HostPrefix> result;
    for (const auto& [index, address, subnet, autoconfigured] : state_.addresses) {
        const Interface* interface = find(index);
        if (interface == nullptr || interface->is_macvtap() || subnet.is_address() || subnet.length() == 0 ||
            address.is_link_local())
            continue;
        const auto link = link_behind(*interface);
        if (const Interface* bridge = find(link.bridge);
            bridge != nullptr &&
            (bridge->is_bridge() || bridge->is_ovs_bridge() || !macvtaps_of(link.bridge).empty()))
            result.insert({link.bridge, link.vlan, subnet, autoconfigured});
    }
    return result;
}

}  // namespace savi
