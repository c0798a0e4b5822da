// What the front ends may know and ask of the cluster.
#pragma once

#include <string>
#include <vector>

#include "util/time.hpp"

namespace savi {

/// What the agent that talks to etcd says of its work.
struct ClusterReport {
    bool connected = false;
    std::string endpoint;
    /// Why it is not connected.
    std::string cause;
    /// Of this host, in etcd.
    std::size_t claims = 0;
    /// The claims that have yet to be written, deleted or checked for rivals.
    std::size_t behind = 0;
    /// How long the oldest of those has waited.
    Duration lag{};
    /// Other claims, which wait because their port has used up its writes.
    std::size_t throttled = 0;
    std::uint64_t writes = 0;
    std::uint64_t skipped_records = 0;
    std::vector<std::string> warnings;
};

struct ClusterHealth {
    std::string host;
    ClusterReport report;
    std::uint64_t conflicts_won = 0;
    std::uint64_t conflicts_lost = 0;
    /// The addresses and MACs that are kept from a port for a guest of another host.
    std::size_t blocked = 0;
    /// The bindings that have followed a guest to this host.
    std::uint64_t followed = 0;
};

struct ClusterQuery {
    enum class Kind : std::uint8_t { status, bindings, forget };

    Kind kind = Kind::status;
    /// An address, a MAC or a guest, or for `forget` a host. Empty for all.
    std::string subject;
    std::string after;
    /// Also the bindings of absent ports.
    bool all = false;
};

}  // namespace savi
