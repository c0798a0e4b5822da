// Works out, at start, which bindings of an earlier savid still hold.
#pragma once

#include <deque>

#include "kernel/maps.hpp"

namespace savi {

/// The pinned maps are written before the disk, so for the ports that they know they have the last word. The
/// database has the rest: ports that are absent or new, manual bindings, and everything after a reboot.
/// Manual bindings come first, and of those for one address the oldest.
std::deque<NamedBinding> surviving_bindings(std::deque<NamedBinding> stored, const Maps& pinned,
                                            const Ports& ports, Time now);

}  // namespace savi
