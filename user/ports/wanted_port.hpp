// What the settings make of an interface.
#pragma once

#include "ports/kinds/port_kind.hpp"

namespace savi {

/// What the first kind that knows the interface makes of it.
Placing place_interface(const Interface& interface, const PortContext& context);
/// Unset if savid leaves the interface alone. The result has no guest.
std::optional<Port> wanted_port(const Interface& interface, const PortContext& context);
/// The interfaces that the settings ask for and that cannot be guarded, and what else the kinds have to say.
void add_kinds_to(Problems& problems, const PortContext& context);

/// The guest's MAC without its first octet, if the interface may be a tap of libvirt's.
std::optional<MacAddress> mac_shown_by_tap(const Interface& interface);

/// A warning for each bridge that has taps or veths, and that no [[bridge]] section names.
std::vector<std::string> unguarded_bridges(const Interfaces& interfaces, const Settings& settings);

}  // namespace savi
