// What the settings make of an interface.
#pragma once

#include "datapath/interfaces.hpp"
#include "settings/settings.hpp"

namespace savi {

/// Unset if savid leaves the interface alone.
std::optional<Port> wanted_port(const Interface& interface, const Interfaces& interfaces,
                                const Settings& settings);

}  // namespace savi
