// A manager's guests and bridges, as savi-agent sends them to savid.
#pragma once

#include "api/protocol/json.hpp"
#include "core/model/problems.hpp"

namespace savi {

struct StatedNic {
    /// How savid is to find the port.
    enum class Place : std::uint8_t {
        stopped,   ///< no port. One that savid knows is kept until netlink reports it gone
        starting,  ///< the veth on the bridge whose peer had this MAC at link-up
        unknown,   ///< a guess: the only port of the bridge with this MAC behind it
        named,
        inspected,  ///< named, but read inside the guest, so trusted only before it first runs
    };

    MacAddress mac;
    Place place = Place::stopped;
    std::string port;
    /// None if the name is reserved for the guest, whether or not the port exists.
    IfIndex index = IfIndex::none;
    /// Empty if it is not known. For a port that its manager routes the addresses to, the port's own name.
    std::string bridge;
    /// The port's VLAN, on a VLAN-filtering bridge.
    Vlan link_vlan;
    std::vector<Prefix> addresses;
    bool operator==(const StatedNic&) const = default;
};

struct StatedGuest {
    /// An empty name keeps the earlier one.
    GuestLabel label;
    /// A guest with no NICs still exists, and keeps its settings.
    std::vector<StatedNic> nics;
    /// The one that its metadata asks for, or empty. Unset keeps the earlier one.
    std::optional<std::string> profile;
    bool operator==(const StatedGuest&) const = default;
};

/// Each guest replaces the manager's earlier one with that ID. Idempotent, and an invalid NIC does not block
/// the others.
struct ManagerStatement {
    Manager manager = Manager::none;
    std::vector<std::string> gone_guests;
    std::vector<StatedGuest> guests;
    std::vector<std::string> bridges;
    std::vector<std::string> gone_bridges;
    /// savid fills this in: the guests that the audit has rows for, which must be told from deleted ones
    /// while they are stopped.
    std::vector<std::string> audited;
};

/// Why a part of a guest was left out.
struct GuestProblem {
    std::string guest;
    std::string message;
};

namespace api {

Json stated_guest_view(const StatedGuest& guest);
/// Throws BadRequest.
StatedGuest parse_stated_guest(const Json& object);

}  // namespace api
}  // namespace savi
