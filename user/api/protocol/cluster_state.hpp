// The cluster's status and queries, as savid and savi-agent exchange them.
#pragma once

#include <string>
#include <vector>

#include "util/time.hpp"

namespace savi {

/// savi-agent's status report on etcd.
struct ClusterReport {
    bool connected = false;
    std::string endpoint;
    /// Why it is not connected.
    std::string cause;
    /// This host's claims in etcd.
    std::size_t claims = 0;
    /// Claims still to be written, deleted or checked for conflicts.
    std::size_t behind = 0;
    /// How long the oldest of those has waited.
    Duration lag{};
    /// Further claims, delayed by their port's write rate limit.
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
    /// Addresses and MACs denied to a local port, since a guest of another host owns them.
    std::size_t blocked = 0;
    /// The bindings that have followed a guest to this host.
    std::uint64_t followed = 0;
};

struct ClusterQuery {
    enum class Kind : std::uint8_t { status, bindings, forget, off_link, survey };

    Kind kind = Kind::status;
    /// An address, a MAC or a guest, for `forget` a host, or for `survey` a request to each host. Empty for
    /// all.
    std::string subject;
    std::string after;
    /// Also the bindings of absent ports. For `forget`, a host that is unknown is no error.
    bool all = false;
    /// For `off_link`: each link's network and VLAN as they stand in a key, and then its subnets.
    std::vector<std::vector<std::string>> links;
};

}  // namespace savi
