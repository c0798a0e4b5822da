#include "core/port.hpp"

#include <algorithm>

namespace savi {
namespace {

const VlanRange* range_with(const VlanMembership& vlans, VlanId id) {
    const auto found = std::ranges::find_if(
        vlans.ranges, [&](const VlanRange& range) { return range.first <= id && id <= range.last; });
    return found == vlans.ranges.end() ? nullptr : &*found;
}

}  // namespace

std::string_view to_string(Role role) {
    if (role == Role::member) return "member";
    if (role == Role::watched) return "watched";
    return role == Role::routed ? "routed" : "bridge";
}

std::vector<std::string_view> Checks::names() const {
    std::vector<std::string_view> result;
    if (map_e) result.emplace_back("map_e");
    if (udplite) result.emplace_back("udplite");
    if (forces) result.emplace_back("forces");
    return result;
}

bool Port::has_peer(const MacAddress& guest) const {
    if (!peer_mac) return false;
    auto shown = guest;
    if (peer_mac->octets.front() == 0) shown.octets.front() = 0;
    return shown == *peer_mac;
}

Link Port::link_of(Vlan seen) const {
    return {segment, seen.is_tagged() ? seen : Vlan{pvid()}};
}

Vlan Port::seen_as(Vlan of_link) const {
    return of_link == Vlan{pvid()} ? Vlan{} : of_link;
}

Vlan Port::egress_tags(Vlan of_link) const {
    const VlanRange* range = vlans ? range_with(*vlans, of_link.outer) : nullptr;
    return range != nullptr && range->untagged ? Vlan{of_link.inner} : of_link;
}

bool Port::carries(const Link& link) const {
    return link.segment == segment && (!vlans || range_with(*vlans, link.vlan.outer) != nullptr);
}

void Ports::put(const Port& port) {
    erase(port.index);
    ports_[port.index] = port;
    names_[port.name] = port.index;
    if (port.role == Role::member && !(port.attributes.ipv4.validating && port.attributes.ipv6.validating))
        non_validating_.insert(port.index);
}

void Ports::erase(IfIndex index) {
    const Port* port = find(index);
    if (port == nullptr) return;
    // When two ports swap names, the name may already be the other's.
    if (find(port->name) == port) names_.erase(port->name);
    non_validating_.erase(index);
    ports_.erase(index);
}

const Port* Ports::find(IfIndex index) const {
    const auto found = ports_.find(index);
    return found == ports_.end() ? nullptr : &found->second;
}

const Port* Ports::find(std::string_view name) const {
    const auto found = names_.find(name);
    return found == names_.end() ? nullptr : find(found->second);
}

std::vector<const Port*> Ports::non_validating(const Link& link, Family family) const {
    std::vector<const Port*> result;
    for (const auto index : non_validating_)
        if (const Port& port = ports_.at(index);
            port.up && port.carries(link) && !port.attributes[family].validating)
            result.push_back(&port);
    return result;
}

}  // namespace savi
