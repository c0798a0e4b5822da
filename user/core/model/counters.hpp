// How many frames were dropped, and what savid missed.
#pragma once

#include <optional>

#include "core/model/drop_reason.hpp"
#include "net/address.hpp"

namespace savi {

struct CounterKey {
    IfIndex port = IfIndex::none;
    /// Unset for a frame whose tags could not be followed to an IP or ARP header.
    std::optional<Family> family;
    DropReason reason = DropReason::unbound_source;
    auto operator<=>(const CounterKey&) const = default;
};

struct VlanCounterKey {
    Vlan vlan;
    CounterKey of_port;
    auto operator<=>(const VlanCounterKey&) const = default;
};

struct Count {
    std::uint64_t packets = 0;
    std::uint64_t octets = 0;
    /// The part of the totals that monitor mode passed.
    std::uint64_t passed_packets = 0;
    std::uint64_t passed_octets = 0;

    Count& operator+=(const Count& other) {
        packets += other.packets;
        octets += other.octets;
        passed_packets += other.passed_packets;
        passed_octets += other.passed_octets;
        return *this;
    }
    bool operator==(const Count&) const = default;
};

/// What savid did not get to see or to do.
struct Losses {
    std::uint64_t ring_full = 0;
    std::uint64_t rate_limited = 0;
    std::uint64_t uncounted_drops = 0;
    std::uint64_t forces_chunks = 0;
    std::uint64_t udplite_flows = 0;
    std::uint64_t map_errors = 0;
    std::uint64_t refused_port_full = 0;
    std::uint64_t refused_table_full = 0;
    std::uint64_t notifications = 0;
};

}  // namespace savi
