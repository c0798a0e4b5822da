// What a manager says of its guests and bridges, as it goes from savi-agent to savid.
#pragma once

#include "api/json.hpp"
#include "core/guest.hpp"

namespace savi {

struct StatedNic {
    /// How savid is to find the port.
    enum class Place : std::uint8_t {
        stopped,   ///< it has none. It keeps one that savid knows, since that tells its own end
        starting,  ///< the veth on its bridge that had its MAC as the link came up
        unknown,   ///< the one port of its bridge that shows its MAC, for want of better
        named,
        inspected,  ///< named, and all was read from the guest's own end: true only before it first runs
    };

    MacAddress mac;
    Place place = Place::stopped;
    std::string port;
    /// None if the name is the guest's whether or not the port exists.
    IfIndex index = IfIndex::none;
    /// Empty for a routed port, or if it is not known.
    std::string bridge;
    /// That of the port, on a bridge that filters them.
    Vlan link_vlan;
    std::vector<Prefix> addresses;
    bool operator==(const StatedNic&) const = default;
};

struct StatedGuest {
    /// An empty name keeps the earlier one.
    GuestLabel label;
    /// With none it still exists, and keeps its settings.
    std::vector<StatedNic> nics;
    bool operator==(const StatedGuest&) const = default;
};

/// Each guest replaces what the manager has stated for its ID. To state the same again changes nothing, and
/// what is wrong with one NIC keeps no other out.
struct ManagerStatement {
    Manager manager = Manager::none;
    std::vector<std::string> gone_guests;
    std::vector<StatedGuest> guests;
    std::vector<std::string> bridges;
    std::vector<std::string> gone_bridges;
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
