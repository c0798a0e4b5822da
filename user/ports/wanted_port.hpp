// What the settings make of an interface.
#pragma once

#include "config/settings.hpp"
#include "kernel/netlink/interfaces.hpp"

namespace savi {

/// Unset if savid leaves the interface alone. The result has no guest.
std::optional<Port> wanted_port(const Interface& interface, const Interfaces& interfaces,
                                const Settings& settings);

/// The guest's MAC without its first octet, if the interface may be a tap of libvirt's.
std::optional<MacAddress> mac_shown_by_tap(const Interface& interface);

/// A warning for each bridge that has taps or veths, and that no [[bridge]] section names.
std::vector<std::string> unguarded_bridges(const Interfaces& interfaces, const Settings& settings);

/// Set for a kind of interface that a [[port]] section cannot guard.
std::optional<std::string_view> why_not_guardable(const Interface& interface, const Interfaces& interfaces);

}  // namespace savi
