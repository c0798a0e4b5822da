#include "ports/wanted_port.hpp"

#include <fmt/format.h>

#include "util/text.hpp"

namespace savi {
namespace {

std::array<const PortKind*, 4> port_kinds() {
    return {&linux_bridge_kind(), &open_vswitch_kind(), &macvtap_kind(), &routed_kind()};
}

Checks checks_on(const Interface& interface, const PortContext& context) {
    const auto& config = context.settings.config;
    if (!interface.ethernet && !interface.loopback) return {};
    auto checks = config.checks_for(interface.name);
    // A bridge or bond sees all that this host exchanges through its members, and a device all of its VLANs.
    for (const auto wider : {interface.master, interface.lower})
        if (const Interface* other = context.interfaces.find(wider);
            other != nullptr && config.checks_for(other->name).udplite)
            checks.udplite_for_host = false;
    // A guest's frame that has been through ovs-vswitchd looks like one of this host's.
    if (interface.is_in_ovs_datapath) checks.udplite_for_host = checks.map_e_dhcp = false;
    return checks;
}

}  // namespace

Placing place_interface(const Interface& interface, const PortContext& context) {
    for (const PortKind* kind : port_kinds())
        if (auto placing = kind->place(interface, context); !std::holds_alternative<LeftAlone>(placing))
            return placing;
    return LeftAlone{};
}

std::optional<Port> wanted_port(const Interface& interface, const PortContext& context) {
    const auto checks = checks_on(interface, context);
    auto placing = place_interface(interface, context);
    if (!std::holds_alternative<Placement>(placing)) {
        if (!checks.any()) return std::nullopt;
        placing = Placement{.role = Role::watched,
                            .link = interface.index,
                            .wiring = {.kind = "watched", .is_on_linux_bridge = false},
                            .is_guest_device = interface.is_tap_or_veth()};
    }
    auto& placement = std::get<Placement>(placing);
    PortFacts port{.index = interface.index,
                   .name = interface.name,
                   .altnames = interface.altnames,
                   .role = placement.role,
                   .wiring = placement.wiring,
                   .bridge = placement.link,
                   .bridge_name = context.interfaces.all().at(placement.link).name,
                   .vrf = placement.role == Role::routed ? interface.master : IfIndex::none,
                   .mac = placement.mac.value_or(interface.mac),
                   .up = interface.running && !interface.blocked,
                   .carrier_ups = interface.carrier_ups,
                   .vlans = std::move(placement.vlans),
                   .leads_to_host = context.interfaces.leads_to_host(interface),
                   .is_vm_tap = interface.has_vnet_header || interface.is_macvtap()};
    if (!placement.other_name.empty()) port.altnames.push_back(placement.other_name);
    port.is_guest_device =
        placement.is_guest_device &&
        !(port.leads_to_host && context.settings.overrides.managed_bridges.contains(port.bridge_name));
    return context.settings.make_port(port, {}, checks);
}

void add_kinds_to(Problems& problems, const PortContext& context) {
    for (const auto& [index, interface] : context.interfaces.all()) {
        const auto placing = place_interface(interface, context);
        if (const auto* obstacle = std::get_if<Obstacle>(&placing); obstacle != nullptr && obstacle->is_fault)
            problems.faults.push_back(
                fmt::format("{} is not guarded: {}", printable(interface.name), obstacle->cause));
    }
    for (const PortKind* kind : port_kinds()) kind->add_to(problems, context);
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
        // On Open vSwitch, an internal port joins Proxmox's own bridge to the real one.
        if (interface.ovs && interface.name.starts_with("fwln") &&
            settings.guards_bridge(interface.ovs->bridge))
            behind_guarded.insert(interface.master);
        const Interface* bridge =
            interface.is_tap_or_veth() ? interfaces.find(interface.switch_index()) : nullptr;
        if (bridge == nullptr || !(bridge->is_bridge() || bridge->is_ovs_bridge()) ||
            config.rule_for_bridge(bridge->name) != nullptr || settings.guards_bridge(bridge->name))
            continue;
        ++guests[bridge->index];
        // Proxmox puts a bridge of its own between a guest and its port on the real one.
        const Interface* peer = interface.peer_namespace ? nullptr : interfaces.find(interface.peer);
        const Interface* beyond = peer != nullptr ? interfaces.find(peer->switch_index()) : nullptr;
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
