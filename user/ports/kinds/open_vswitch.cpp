// A bridge of Open vSwitch on the kernel's datapath, and its members. tcx runs before the datapath, so savi
// needs no flows.
#include <fmt/core.h>

#include "ports/kinds/port_kind.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

constexpr std::string_view in_userspace =
    "it is on the userspace datapath of Open vSwitch, which reads frames before savi can drop them";

/// As ovs-vswitchd.conf.db(5) has it. On a trunk, VLAN 0 stands for untagged frames.
VlanMembership vlans_of(const OvsPort& port) {
    constexpr VlanId highest{4095};
    VlanMembership vlans;
    if (port.vlan_mode != "trunk") {
        vlans.pvid = port.tag;
        vlans.ranges.push_back({port.tag, port.tag, port.vlan_mode != "native-tagged"});
    }
    if (port.vlan_mode == "access") return vlans;
    if (port.trunks.empty()) vlans.ranges.push_back({VlanId::none, highest});
    for (const auto id : port.trunks) vlans.ranges.push_back({id, id});
    return vlans;
}

/// For an interface that the database does not name.
Placing place_unknown(const Interface& interface, const PortContext& context) {
    const auto& config = context.settings.config;
    const bool is_named = config.names_routed_port(interface.name);
    if (config.openvswitch.enabled && interface.is_in_ovs_datapath)
        return Obstacle{"it is in the datapath of Open vSwitch, whose database has not said on which bridge",
                        is_named || interface.is_tap_or_veth()};
    if (config.openvswitch.enabled) return LeftAlone{};
    if (interface.is_in_ovs_datapath)
        return Obstacle{
            "it is a member of Open vSwitch. Add an [openvswitch] section with 'enabled = true', and a "
            "[[bridge]] section for its bridge",
            is_named};
    // Without the database, the userspace datapath shows only by its own tap and its members' promiscuous
    // flag.
    if (is_named && interface.promiscuous && !interface.is_bridge() && interface.master == IfIndex::none &&
        context.interfaces.find("ovs-netdev") != nullptr)
        return Obstacle{in_userspace, true};
    return LeftAlone{};
}

class OpenVswitch : public PortKind {
public:
    [[nodiscard]] Placing place(const Interface& interface, const PortContext& context) const override {
        if (!interface.ovs) return place_unknown(interface, context);
        const OvsPort& port = *interface.ovs;
        const auto& config = context.settings.config;
        const bool is_wanted = context.settings.guards_bridge(port.bridge);
        const bool is_named =
            config.names_routed_port(interface.name) && config.rule_for_bridge(port.bridge) == nullptr;
        if (port.is_in_userspace) return Obstacle{in_userspace, is_wanted || is_named};
        if (!is_wanted) return Obstacle{"no [[bridge]] section covers its bridge in Open vSwitch", is_named};
        if (port.vlan_mode == "dot1q-tunnel")
            return Obstacle{"savi does not know the vlan_mode 'dot1q-tunnel'", true};
        if (interface.ovs_bridge == IfIndex::none)
            return Obstacle{"ovs-vswitchd has not made its bridge yet"};

        Placement placement{.role = interface.is_ovs_bridge() ? Role::bridge : Role::member,
                            .link = interface.ovs_bridge,
                            .wiring = {.kind = "openvswitch",
                                       .is_on_linux_bridge = false,
                                       .needs_tcx = true,
                                       .has_both_tag_types = true},
                            .vlans = vlans_of(port),
                            .is_guest_device = interface.is_tap_or_veth(),
                            .other_name = port.port != interface.name ? port.port : ""};
        // What an internal port sends enters the bridge. It is this host's, unless a Linux bridge is behind
        // it, as Proxmox puts one before a guest with a firewall.
        if (port.type == "internal" && !interface.is_ovs_bridge()) {
            placement.wiring.is_reversed = true;
            placement.is_guest_device = interface.name.starts_with("fwln");
            const Interface* master = context.interfaces.find(interface.master);
            placement.wiring.is_trusted_by_default =
                !placement.is_guest_device && (master == nullptr || !master->is_bridge());
        }
        return placement;
    }

    void add_to(Problems& problems, const PortContext& context) const override {
        std::set<std::string_view> present;
        for (const auto& [index, interface] : context.interfaces.all())
            if (interface.ovs) present.insert(interface.name);
        for (const auto& [name, port] : context.interfaces.ovs_ports()) {
            if (port.type.empty() || port.is_in_userspace || present.contains(name) || name == port.bridge ||
                !context.settings.guards_bridge(port.bridge))
                continue;
            problems.warnings.push_back(
                port.type == "internal"
                    ? fmt::format("{} of {} is not guarded: it is in another network namespace",
                                  printable(name), printable(port.bridge))
                    : fmt::format("{} of {} is a {} port, which has no device: savi neither checks what "
                                  "comes by it, nor "
                                  "learns from the DHCP servers and routers behind it",
                                  printable(name), printable(port.bridge), printable(port.type)));
        }
    }
};

}  // namespace

const PortKind& open_vswitch_kind() {
    static const OpenVswitch kind;
    return kind;
}

}  // namespace savi
