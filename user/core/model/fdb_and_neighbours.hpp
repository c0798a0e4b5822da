// Where the kernel has seen hosts: its forwarding and neighbour tables.
#pragma once

#include <map>
#include <set>

#include "core/model/port.hpp"

namespace savi {

struct FdbAndNeighbours {
    /// The VLAN is that of the link, on a bridge that filters them.
    std::map<MacAddress, std::set<Anchor>> forwarding;
    /// The port is the interface that has the neighbour, such as a bridge or a routed port.
    std::map<IpAddress, std::set<Anchor>> neighbours;
};

}  // namespace savi
