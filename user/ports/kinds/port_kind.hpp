// A kind of port says which interfaces are its own, which link each is on, and how frames pass it. To add
// one, implement PortKind, and list it in wanted_port.cpp and in the tests' kit/kinds.py.
#pragma once

#include <variant>

#include "config/settings.hpp"
#include "core/guests/guest_table.hpp"
#include "core/model/problems.hpp"
#include "kernel/netlink/interfaces.hpp"

namespace savi {

struct PortContext {
    const Interfaces& interfaces;
    const Settings& settings;
    /// Null outside savid.
    const GuestTable* guests = nullptr;
};

/// Where and how an interface is guarded.
struct Placement {
    Role role = Role::member;
    /// The interface that stands for its link: a bridge, a parent, or itself.
    IfIndex link = IfIndex::none;
    Wiring wiring;
    std::optional<VlanMembership> vlans;
    /// A manager has made it for one guest.
    bool is_guest_device = false;
    /// A further name by which the settings may call it.
    std::string other_name;
    /// In place of the interface's own, for savid's frames.
    std::optional<MacAddress> mac;
};

/// Why an interface of the kind cannot be guarded.
struct Obstacle {
    std::string_view cause;
    /// The settings ask for it to be guarded.
    bool is_fault = false;
};

/// The interface is not of the kind, or the settings leave it alone.
struct LeftAlone {};

using Placing = std::variant<LeftAlone, Placement, Obstacle>;

class PortKind {
public:
    PortKind() = default;
    PortKind(const PortKind&) = delete;
    PortKind& operator=(const PortKind&) = delete;
    virtual ~PortKind() = default;

    [[nodiscard]] virtual Placing place(const Interface& interface, const PortContext& context) const = 0;
    /// What the kind knows to be wrong, apart from the obstacles of single interfaces.
    virtual void add_to(Problems& /*problems*/, const PortContext& /*context*/) const {}
};

const PortKind& linux_bridge_kind();
const PortKind& open_vswitch_kind();
const PortKind& macvtap_kind();
const PortKind& routed_kind();

}  // namespace savi
