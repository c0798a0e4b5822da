// Addresses and MACs that are currently denied to a port.
#pragma once

#include <variant>

#include "core/macs/mac_table.hpp"
#include "core/model/binding.hpp"
#include "util/expiring_map.hpp"

namespace savi {

struct Blocks {
    /// A port that has just been refused a MAC gets no binding for it, even from an exchange under way.
    ExpiringMap<MacTable::Key, std::monostate> refused_macs;
    /// Claims lost to another host, with its name. A block covers the losing method and any ranked no better.
    std::map<std::tuple<Claim, IfIndex, Method>, std::string> addresses_elsewhere;
    std::map<MacTable::Key, std::string> macs_elsewhere;
    /// Ports that have lost too many claims to other hosts. They learn no new MAC or address meanwhile.
    std::set<IfIndex> saturated;
};

}  // namespace savi
