// What Open vSwitch's database says of an interface. Netlink shows all of its ports under one master.
#pragma once

#include <map>
#include <string>
#include <vector>

#include "net/address.hpp"

namespace savi {

struct OvsPort {
    std::string bridge;
    /// Differs from the interface's name in a bond.
    std::string port;
    /// Empty for a device of the system, and otherwise "internal", "patch", "vxlan" and so on.
    std::string type;
    /// Never empty: "access", "trunk", "native-tagged", "native-untagged" or "dot1q-tunnel".
    std::string vlan_mode = "trunk";
    VlanId tag = VlanId::none;
    /// Empty for all.
    std::vector<VlanId> trunks;
    /// Its bridge is not on the kernel's datapath.
    bool is_in_userspace = false;

    bool operator==(const OvsPort&) const = default;
};

/// By the name of the interface.
using OvsPorts = std::map<std::string, OvsPort, std::less<>>;

}  // namespace savi
