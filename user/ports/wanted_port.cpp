#include "ports/wanted_port.hpp"

#include <fmt/format.h>

#include "util/text.hpp"

namespace savi {
namespace {

/// savi cannot learn on the OVS kernel datapath, and the userspace datapath reads frames before tc.
bool is_in_open_vswitch(const Interface& interface, const Interfaces& interfaces) {
    if (const Interface* master = interfaces.find(interface.master)) return master->kind == "openvswitch";
    // The userspace datapath shows only by its own tap and its members' promiscuous flag.
    return interface.promiscuous && !interface.is_bridge() && interfaces.find("ovs-netdev") != nullptr;
}

}  // namespace

std::optional<std::string_view> why_not_guardable(const Interface& interface, const Interfaces& interfaces) {
    if (is_in_open_vswitch(interface, interfaces))
        return "it is a member of Open vSwitch, which savi cannot guard. Put a Linux bridge between the two";
    // What arrives at such a device is on its way to the guest, and not from it.
    if (interface.kind == "macvtap" || interface.kind == "ipvtap")
        return "savi cannot check what a guest sends through a macvtap or ipvtap. Give the guest a tap on a "
               "Linux bridge";
    return std::nullopt;
}

std::optional<Port> wanted_port(const Interface& interface, const Interfaces& interfaces,
                                const Settings& settings) {
    const auto& config = settings.config;
    const Interface* bridge = interface.is_bridge() ? &interface : interfaces.find(interface.master);
    PortFacts port;
    Checks checks;
    if (interface.ethernet || interface.loopback) checks = config.checks_for(interface.name);
    if (bridge != nullptr && bridge->is_bridge() && settings.guards_bridge(bridge->name)) {
        port.role = bridge == &interface ? Role::bridge : Role::member;
    } else {
        const bool routed = interface.ethernet && (bridge == nullptr || bridge->kind == "vrf") &&
                            config.names_routed_port(interface.name) &&
                            !why_not_guardable(interface, interfaces);
        if (!routed && !checks.any()) return std::nullopt;
        port.role = routed ? Role::routed : Role::watched;
        if (routed) port.vrf = interface.master;
        bridge = &interface;
    }
    // A bridge or bond sees all that this host exchanges through its members, and a device all of its VLANs.
    for (const auto wider : {interface.master, interface.lower})
        if (const Interface* other = interfaces.find(wider);
            other != nullptr && config.checks_for(other->name).udplite)
            checks.udplite_for_host = false;
    port.index = interface.index;
    port.name = interface.name;
    port.altnames = interface.altnames;
    port.bridge = bridge->index;
    port.bridge_name = bridge->name;
    port.mac = interface.mac;
    port.up = interface.running && !interface.blocked;
    port.carrier_ups = interface.carrier_ups;
    port.leads_to_host = interfaces.leads_to_host(interface);
    port.is_guest_device = interface.is_tap_or_veth() &&
                           !(port.leads_to_host && settings.overrides.managed_bridges.contains(bridge->name));
    port.is_vm_tap = interface.has_vnet_header;
    if (bridge->filters_vlans)
        port.vlans = {interface.vlans.pvid, interface.vlans.ranges, bridge->vlans.service_tags};
    return settings.make_port(port, {}, checks);
}

std::optional<MacAddress> mac_shown_by_tap(const Interface& interface) {
    constexpr std::uint8_t first_octet_of_libvirts_taps = 0xfe;
    if (interface.kind != "tun" || interface.mac.octets.front() != first_octet_of_libvirts_taps)
        return std::nullopt;
    auto shown = interface.mac;
    shown.octets.front() = 0;
    return shown;
}

std::vector<std::string> unguarded_bridges(const Interfaces& interfaces, const Settings& settings) {
    const auto& config = settings.config;
    std::map<IfIndex, std::size_t> guests;
    std::set<IfIndex> behind_guarded;
    for (const auto& [index, interface] : interfaces.all()) {
        const Interface* bridge = interface.is_tap_or_veth() ? interfaces.find(interface.master) : nullptr;
        if (bridge == nullptr || !bridge->is_bridge() || config.rule_for_bridge(bridge->name) != nullptr ||
            settings.guards_bridge(bridge->name))
            continue;
        ++guests[bridge->index];
        // Proxmox puts a bridge of its own between a guest and its port on the real one.
        const Interface* peer = interface.peer_namespace ? nullptr : interfaces.find(interface.peer);
        const Interface* beyond = peer != nullptr ? interfaces.find(peer->master) : nullptr;
        if (const BridgeRule* rule = beyond != nullptr ? config.find_bridge(beyond->name) : nullptr;
            rule != nullptr && !matches_any(rule->trusted, peer->name))
            behind_guarded.insert(bridge->index);
    }
    std::vector<std::string> warnings;
    for (const auto& [index, count] : guests)
        if (!behind_guarded.contains(index))
            warnings.push_back(
                fmt::format("the bridge {} has {} guest port{}, and is not guarded. Name it in a [[bridge]] "
                            "section, with 'enabled = "
                            "false' if it is to stay so",
                            printable(interfaces.find(index)->name), count, count == 1 ? "" : "s"));
    return warnings;
}

}  // namespace savi
