// A Linux bridge and its members.
#include "ports/kinds/port_kind.hpp"

namespace savi {
namespace {

class LinuxBridge : public PortKind {
public:
    [[nodiscard]] Placing place(const Interface& interface, const PortContext& context) const override {
        const Interface* bridge =
            interface.is_bridge() ? &interface : context.interfaces.find(interface.master);
        if (bridge == nullptr || !bridge->is_bridge() || !context.settings.guards_bridge(bridge->name))
            return LeftAlone{};
        Placement placement{.role = bridge == &interface ? Role::bridge : Role::member,
                            .link = bridge->index,
                            .is_guest_device = interface.is_tap_or_veth()};
        if (bridge->filters_vlans)
            placement.vlans = {interface.vlans.pvid, interface.vlans.ranges, bridge->vlans.service_tags};
        return placement;
    }
};

}  // namespace

const PortKind& linux_bridge_kind() {
    static const LinuxBridge kind;
    return kind;
}

}  // namespace savi
