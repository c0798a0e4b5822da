// A DHCPv6 option that an interface of this host has received, and that a feature wants back after a restart.
#pragma once

#include "net/bytes.hpp"
#include "util/time.hpp"

namespace savi {

struct HostOption {
    std::string interface;
    /// That came with it.
    Prefix delegated;
    /// As it came, so that what is stored does not depend on savi's own types.
    Bytes content;
    Time expires = never;
    bool operator==(const HostOption&) const = default;
};

}  // namespace savi
