// A DHCPv6 option that an interface of this host has received, and that a feature wants back after a restart.
#pragma once

#include "net/bytes.hpp"
#include "util/time.hpp"

namespace savi {

struct HostOption {
    std::string interface;
    /// The prefix delegated with the option.
    Prefix delegated;
    /// The raw bytes, so that the store does not depend on savi's types.
    Bytes content;
    Time expires = never;
    bool operator==(const HostOption&) const = default;
};

}  // namespace savi
