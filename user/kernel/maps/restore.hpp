// Works out, at start, which bindings of an earlier savid still hold.
#pragma once

#include <deque>

#include "kernel/maps/maps.hpp"

namespace savi {

/// The pinned maps are written before the database, so they overrule it for the ports that they know. The
/// database supplies the rest: absent or new ports, manual bindings, unreadable maps, and all after a reboot.
/// The result has manual bindings first, and rivals for one address oldest first.
std::deque<NamedBinding> surviving_bindings(std::deque<NamedBinding> stored, const Pins& earlier,
                                            const Ports& ports, Time now);

}  // namespace savi
