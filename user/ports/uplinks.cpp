#include "ports/uplinks.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "ports/wanted_port.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

bool has_trust(const PortPolicy& policy) {
    return policy.ipv4.trust || policy.ipv6.trust;
}

}  // namespace

bool is_nic_or_tunnel(const Interface& interface) {
    // An access point makes an interface for some of the stations that join it.
    return !interface.is_tap_or_veth() && !interface.is_macvtap() && interface.kind != "netkit" &&
           interface.kind != "openvswitch" && !matches_any({"wl*", "phy*", "*.sta*"}, interface.name);
}

bool has_trusted_sibling(const Port& port, const Interfaces& interfaces, const Settings& settings) {
    return std::ranges::any_of(interfaces.all(), [&](const auto& each) {
        if (each.second.switch_index() != port.bridge || each.first == port.index) return false;
        const auto sibling = wanted_port(each.second, {interfaces, settings});
        return sibling && !sibling->wiring.is_trusted_by_default && has_trust(sibling->policy);
    });
}

bool Uplinks::has_member(IfIndex bridge, const std::string& name) const {
    return std::ranges::any_of(interfaces_.all(), [&](const auto& each) {
        const Interface& member = each.second;
        return member.switch_index() == bridge &&
               (member.name == name || (member.ovs && member.ovs->port == name) ||
                std::ranges::count(member.altnames, name) != 0);
    });
}

/// A router that is a guest can stop at will, which must open nothing.
bool Uplinks::is_guests_name(const std::string& name) const {
    return matches_any({"vnet*", "veth*", "tap*", "fwpr*"}, name) ||
           !topology_.guests().for_port(name).empty();
}

bool Uplinks::is_trusted(const std::string& name, const Port& sibling) const {
    return has_trust(
        settings_.resolve({.name = name, .bridge = sibling.bridge, .bridge_name = sibling.bridge_name}, {})
            .policy());
}

/// Its MAC shows that too, since all NICs may be renamed at once.
bool Uplinks::was_access_port(const Port& port) const {
    const PortNote* own = topology_.notes().find(PortNote::Kind::access_port, port.name);
    const auto has_its_mac = [&](const PortNote& note) {
        return note.bridge == port.bridge_name && note.macs == std::vector{port.mac};
    };
    if (own != nullptr && has_its_mac(*own)) return true;
    if (std::ranges::any_of(topology_.notes().of_kind(PortNote::Kind::uplink), has_its_mac))
        return own != nullptr && own->index == port.index;
    return (own != nullptr && own->bridge == port.bridge_name) ||
           std::ranges::any_of(topology_.notes().of_kind(PortNote::Kind::access_port), has_its_mac);
}

/// A list of trusted ports may have spare names, so one that savid has never seen is missed only if no member
/// is trusted.
std::string Uplinks::never_seen_uplink(const Port& sibling) const {
    const BridgeRule* rule = settings_.config.find_bridge(sibling.bridge_name);
    if (rule == nullptr) return {};
    const auto name =
        std::ranges::find_if_not(rule->trusted, std::bind_front(&Uplinks::is_guests_name, this));
    return name == rule->trusted.end() || has_trusted_sibling(sibling, interfaces_, settings_) ? "" : *name;
}

std::string Uplinks::replaced_by(const Port& port, const Interface& interface) const {
    if (port.role != Role::member || !port.is_guest_facing() || has_trust(port.policy)) return {};
    const bool is_nic = is_nic_or_tunnel(interface);
    auto uplinks = topology_.notes().of_kind(PortNote::Kind::uplink);
    // Any uplink that was only renamed is still the same interface.
    std::erase_if(uplinks, [&](const PortNote& note) {
        return note.bridge != port.bridge_name || (!is_nic && note.index != port.index);
    });
    if ((!is_nic && uplinks.empty()) || (is_nic && was_access_port(port)) ||
        settings_.config.bindings.contains(port.name) ||
        settings_.resolve(port).origin(PortSetting::trust, Family::ipv4) != Origin::built_in)
        return {};
    for (const auto& note : uplinks)
        if (is_trusted(note.port, port) && !has_member(port.bridge, note.port)) return note.port;
    return is_nic ? never_seen_uplink(port) : "";
}

void Uplinks::note(IfIndex index, const std::optional<Port>& port) {
    stand_ins_.erase(index);
    auto& notes = topology_.edit_notes();
    const Interface* interface = interfaces_.find(index);
    if (interface == nullptr && topology_.ports().find(index) != nullptr)
        for (auto note : notes.of_kind(PortNote::Kind::uplink))
            if (std::exchange(note.index, IfIndex::none) == index) notes.put(note);
    if (!port || port->role != Role::member || port->wiring.is_trusted_by_default) return;
    if (!port->replaces.empty()) return void(stand_ins_.insert(index));
    PortNote note{.kind = PortNote::Kind::uplink,
                  .port = port->name,
                  .macs = {port->mac},
                  .bridge = port->bridge_name,
                  .index = index};
    if (has_trust(port->policy) && interface->kind != "tun" && !is_guests_name(port->name) &&
        !settings_.overrides.managed_bridges.contains(port->bridge_name)) {
        notes.erase(PortNote::Kind::access_port, port->name);
        // The operator has accepted it as the successor.
        if (const Port* known = topology_.ports().find(index))
            notes.erase(PortNote::Kind::uplink, known->replaces);
        notes.put(note);
    } else if (port->is_guest_facing() && !has_trust(port->policy) && is_nic_or_tunnel(*interface)) {
        notes.erase(PortNote::Kind::uplink, port->name);
        note.kind = PortNote::Kind::access_port;
        notes.put(note);
    }
}

void Uplinks::add_to(Problems& problems) const {
    for (const auto index : stand_ins_)
        if (const Port* port = topology_.ports().find(index))
            problems.faults.push_back(
                fmt::format("{0} is only monitored: it has taken the place of {1}, a trusted port of {2} "
                            "that is missing. If it is the uplink, add it to the "
                            "bridge's 'trusted' list. If not, run 'savictl port set {0} --trust false'",
                            printable(port->name), printable(port->replaces), printable(port->bridge_name)));
}

}  // namespace savi
