#include "core/model/port.hpp"

#include <algorithm>
#include <functional>

#include "util/text.hpp"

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

bool PortFacts::has_peer(const MacAddress& guest) const {
    if (!peer_mac) return false;
    auto shown = guest;
    if (peer_mac->octets.front() == 0) shown.octets.front() = 0;
    return shown == *peer_mac;
}

bool PortFacts::is_called(std::string_view other) const {
    return name == other || std::ranges::count(altnames, other) != 0;
}

bool may_be_one_mac(const MacAddress& one, const MacAddress& other) {
    const std::size_t hidden = one.octets.front() == 0 || other.octets.front() == 0 ? 1 : 0;
    return std::ranges::equal(ByteView(one.octets).subspan(hidden), ByteView(other.octets).subspan(hidden));
}

bool AttachedGuest::lacks(Source source, const std::vector<MacAddress>& macs) const {
    const bool is_withheld =
        source == Source::file ? withheld.file : info_of(source).stored && withheld.runtime;
    return is_withheld && !(mac && std::ranges::any_of(macs, std::bind_front(may_be_one_mac, *mac)));
}

Link PortFacts::link_of(Vlan seen) const {
    return is_on_one_link ? Link{bridge, {}} : wire_of(seen);
}

Link PortFacts::wire_of(Vlan seen) const {
    return {bridge, seen.is_tagged() ? seen : Vlan{pvid()}};
}

Vlan PortFacts::seen_as(Vlan of_link) const {
    return of_link == Vlan{pvid()} ? Vlan{} : of_link;
}

Vlan PortFacts::egress_tags(Vlan of_link) const {
    const VlanRange* range = vlans ? range_with(*vlans, of_link.outer) : nullptr;
    return range != nullptr && range->untagged ? Vlan{of_link.inner} : of_link;
}

bool PortFacts::carries(const Link& link) const {
    return link.bridge == bridge && (!vlans || (is_on_one_link && !link.vlan.is_tagged()) ||
                                     range_with(*vlans, link.vlan.outer) != nullptr);
}

std::string Port::described() const {
    return printable(name) +
           (guest.id.empty() ? "" : " (guest " + printable(guest.name.empty() ? guest.id : guest.name) + ")");
}

void Ports::put(const Port& port) {
    erase(port.index);
    ports_[port.index] = port;
    names_[port.name] = port.index;
    if (port.role == Role::member && (port.is_upstream(Family::ipv4) || port.is_upstream(Family::ipv6)))
        upstream_.insert(port.index);
    if (port.is_guest_facing() && port.policy.forwarding) forwarders_.insert(port.index);
    if (port.validates(Family::ipv6) && port.policy.router_advertisements != Adverts::none)
        advertisers_.insert(port.index);
}

void Ports::erase(IfIndex index) {
    const Port* port = find(index);
    if (port == nullptr) return;
    // When two ports swap names, the name may already be the other's.
    if (find(port->name) == port) names_.erase(port->name);
    for (auto* each : {&upstream_, &forwarders_, &advertisers_}) each->erase(index);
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

std::vector<const Port*> Ports::upstream(const Link& link, Family family) const {
    std::vector<const Port*> result;
    for (const auto index : upstream_)
        if (const Port& port = ports_.at(index); port.up && port.carries(link) && port.is_upstream(family))
            result.push_back(&port);
    return result;
}

bool Ports::share_addresses(const Link& one, const Link& other) const {
    if (one == other) return true;
    const Port* first = find(one.bridge);
    const Port* second = find(other.bridge);
    return first != nullptr && second != nullptr && first != second && first->role == Role::routed &&
           second->role == Role::routed && first->vrf == second->vrf;
}

MacAddress Ports::own_mac(const Link& link) const {
    const Port* bridge = find(link.bridge);
    return bridge != nullptr ? bridge->mac : MacAddress{};
}

bool Ports::is_present(const Anchor& anchor, const Link& link) const {
    const Port* port = find(anchor.port);
    return port != nullptr && port->has_anchors() && port->link_of(anchor.vlan) == link;
}

std::optional<Link> Ports::link_of(const Anchor& anchor) const {
    const Port* port = find(anchor.port);
    if (port == nullptr || port->role == Role::watched || anchor.mac.is_multicast() || anchor.mac.is_zero())
        return std::nullopt;
    return port->carries(port->wire_of(anchor.vlan)) ? std::optional(port->link_of(anchor.vlan))
                                                     : std::nullopt;
}

Link Ports::wire_of(const Anchor& anchor, const Link& link) const {
    const Port* port = find(anchor.port);
    return port != nullptr && port->is_on_one_link && port->bridge == link.bridge ? port->wire_of(anchor.vlan)
                                                                                  : link;
}

Subscriber Ports::subscriber_of(const Anchor& anchor) const {
    const Port* port = find(anchor.port);
    return port != nullptr ? port->subscriber(anchor.vlan) : Subscriber{anchor.port};
}

}  // namespace savi
