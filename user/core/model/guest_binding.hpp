// A manual binding that belongs to a guest, on whichever port that is.
#pragma once

#include <vector>

#include "net/address.hpp"

namespace savi {

/// A guest's claim in etcd carries all of them.
inline constexpr std::size_t max_bindings_per_guest = 32;

/// A virtual router ID of VRRP, or a virtual host ID of CARP.
enum class VrrpId : std::uint8_t { none = 0 };

struct GuestBinding {
    Prefix prefix;
    /// The tag that the guest sends.
    Vlan vlan;
    /// The NIC that it was made for. A container may return with another MAC, and is then found by the
    /// bridge.
    MacAddress nic;
    std::string bridge;
    bool any_mac = false;
    /// Empty for the NIC's own.
    std::vector<MacAddress> macs;
    VrrpId vrrp = VrrpId::none;

    /// Its prefix, and for an IPv6 group the link-local address of the virtual MAC.
    [[nodiscard]] std::vector<Prefix> prefixes() const;
    /// The MACs that it allows on a NIC that has this one. Empty for any.
    [[nodiscard]] std::vector<MacAddress> macs_on(const MacAddress& own) const;
    bool operator==(const GuestBinding&) const = default;
};

/// As "192.0.2.200 nic=02:00:00:00:00:01 vrrp=7", for the database and for etcd. The bridge is left out.
std::string to_string(const GuestBinding& binding);
Result<GuestBinding> parse_guest_binding(std::string_view text);

}  // namespace savi
