// What an interface's driver does to frames before XDP sees them.
#pragma once

#include "kernel/netlink/interfaces.hpp"

namespace savi {

/// Whether a VLAN tag may be gone from a frame before XDP sees it.
bool may_hide_tags(const Interface& interface);

/// Whether the device passes an XDP program to its lower devices, where it sees their ifindex.
bool hands_xdp_down(const Interface& interface);

}  // namespace savi
