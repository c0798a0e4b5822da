// Finds the interfaces that have taken the index of a guarded port while savid was down.
#pragma once

#include "kernel/attach/own_programs.hpp"
#include "kernel/netlink/interfaces.hpp"

namespace savi {

/// Each index with the name that the earlier savid knew. A renamed interface keeps its programs, and a new
/// one has none. So this includes a port whose filter another tool has removed, of which nothing can be sure.
std::map<IfIndex, std::string> replaced_ports(const Pins& earlier, const Interfaces& interfaces,
                                              const OwnPrograms& own);

}  // namespace savi
