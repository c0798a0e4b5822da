// What the settings make of an interface.
#pragma once

#include "config/settings.hpp"
#include "kernel/interfaces.hpp"

namespace savi {

/// Unset if savid leaves the interface alone.
std::optional<Port> wanted_port(const Interface& interface, const Interfaces& interfaces,
                                const Settings& settings, Tenant tenant = {});

/// A warning for each bridge that has taps or veths, and that no [[bridge]] section names.
std::vector<std::string> unguarded_bridges(const Interfaces& interfaces, const Settings& settings);

/// Its kernel datapath is no bridge that savi can learn on, and its userspace one reads frames before tc
/// judges them.
bool is_in_open_vswitch(const Interface& interface, const Interfaces& interfaces);

}  // namespace savi
