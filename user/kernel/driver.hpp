// What an interface's driver does to frames before XDP sees them.
#pragma once

#include "kernel/interfaces.hpp"

namespace savi {

/// Whether a VLAN tag may be gone from a frame before XDP sees it.
bool may_hide_tags(const Interface& interface);

/// Whether it hands an XDP program to the devices beneath it, which run that under their own index.
bool hands_xdp_down(const Interface& interface);

}  // namespace savi
