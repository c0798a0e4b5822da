// macvtap. The macvtaps of one parent are one link, and the parent is its uplink.
#include "ports/kinds/port_kind.hpp"

namespace savi {
namespace {

/// What the other kinds make of a parent.
Placing place_otherwise(const Interface& parent, const PortContext& context) {
    for (const PortKind* kind : {&linux_bridge_kind(), &open_vswitch_kind(), &routed_kind()})
        if (auto placing = kind->place(parent, context); !std::holds_alternative<LeftAlone>(placing))
            return placing;
    return LeftAlone{};
}

Placing place_macvtap(const Interface& macvtap, const PortContext& context) {
    if (!context.settings.config.names_routed_port(macvtap.name)) return LeftAlone{};
    const Interface* parent = context.interfaces.find(macvtap.parent);
    if (parent == nullptr)
        return Obstacle{
            "the parent of the macvtap is in another network namespace, where savi hears no server", true};
    Placement placement{
        .link = parent->index,
        .wiring = {.kind = "macvtap", .is_on_linux_bridge = false, .is_reversed = true, .is_macvtap = true},
        .is_guest_device = true};
    // With trustGuestRxFilters, libvirt gives the device any MAC that the guest takes. Only the declared one
    // is its own.
    if (context.guests != nullptr)
        for (const auto& declared : context.guests->for_port(macvtap.name))
            if (declared.nic->index == macvtap.index) placement.mac = declared.nic->mac;
    const auto of_parent = place_otherwise(*parent, context);
    if (std::holds_alternative<LeftAlone>(of_parent)) return placement;
    const auto* bridge = std::get_if<Placement>(&of_parent);
    if (bridge == nullptr || bridge->role != Role::bridge)
        return Obstacle{"the parent of the macvtap must be its uplink, but the settings name that as a port",
                        true};
    // On a guarded bridge it joins the bridge's link, by the bridge's own port.
    placement.vlans = bridge->vlans;
    placement.wiring.has_both_tag_types = bridge->wiring.has_both_tag_types;
    return placement;
}

Placing place_parent(const Interface& parent, const PortContext& context) {
    const auto macvtaps = context.interfaces.macvtaps_of(parent.index);
    const auto is_guarded = [&](const Interface* macvtap) {
        return std::holds_alternative<Placement>(place_macvtap(*macvtap, context));
    };
    if (std::ranges::none_of(macvtaps, is_guarded)) return LeftAlone{};
    Placement placement{
        .link = parent.index,
        .wiring = {.kind = "macvtap_parent", .is_on_linux_bridge = false, .is_trusted_by_default = true}};
    // In passthru mode the guest has the parent's MAC, so savid's probes need another: the local bit flipped.
    if (std::ranges::any_of(macvtaps, [&](const Interface* macvtap) { return macvtap->mac == parent.mac; })) {
        placement.mac = parent.mac;
        placement.mac->octets.front() ^= 2U;
    }
    return placement;
}

class Macvtap : public PortKind {
public:
    [[nodiscard]] Placing place(const Interface& interface, const PortContext& context) const override {
        if (interface.kind == "ipvtap")
            return Obstacle{"an ipvtap shares its MAC with its neighbours. Give the guest a macvtap or a tap",
                            context.settings.config.names_routed_port(interface.name)};
        return interface.is_macvtap() ? place_macvtap(interface, context) : place_parent(interface, context);
    }
};

}  // namespace

const PortKind& macvtap_kind() {
    static const Macvtap kind;
    return kind;
}

}  // namespace savi
