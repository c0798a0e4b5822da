// An interface on no bridge, which is a link of its own.
#include "ports/kinds/port_kind.hpp"

namespace savi {
namespace {

bool is_routed_by_manager(const Interface& interface, const GuestTable* guests) {
    if (guests == nullptr || !interface.is_tap_or_veth()) return false;
    return std::ranges::any_of(guests->for_port(interface.name), [&](const GuestNic& declared) {
        const Nic& nic = *declared.nic;
        return declared.guest->manager != Manager::none && nic.bridge == interface.name &&
               !nic.addresses.empty() && (nic.presence == Presence::pending || nic.index == interface.index);
    });
}

class Routed : public PortKind {
public:
    [[nodiscard]] Placing place(const Interface& interface, const PortContext& context) const override {
        const Interface* master = context.interfaces.find(interface.master);
        if (!interface.ethernet || interface.is_bridge() || (master != nullptr && master->kind != "vrf") ||
            !(context.settings.config.names_routed_port(interface.name) ||
              is_routed_by_manager(interface, context.guests)))
            return LeftAlone{};
        return Placement{.role = Role::routed,
                         .link = interface.index,
                         .wiring = {.kind = "routed", .is_on_linux_bridge = false},
                         .is_guest_device = interface.is_tap_or_veth()};
    }
};

}  // namespace

const PortKind& routed_kind() {
    static const Routed kind;
    return kind;
}

}  // namespace savi
