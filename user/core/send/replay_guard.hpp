// The timestamp checks of RFC 3971 section 5.3.4.2.
#pragma once

#include <deque>

#include "net/address.hpp"
#include "util/expiring_map.hpp"

namespace savi::send {

class ReplayGuard {
public:
    /// Section 10.2
    static constexpr Duration timestamp_delta = std::chrono::minutes(5);
    static constexpr Duration timestamp_fuzz = std::chrono::seconds(1);
    /// A port that brings more peers loses its own oldest, and nobody else's.
    static constexpr std::size_t peers_per_port = 1024;

    /// Who sent a message. Link-local addresses recur, so the link is part of it.
    struct Peer {
        IfIndex segment = IfIndex::none;
        Vlan vlan;
        IpAddress address;
        auto operator<=>(const Peer&) const = default;
    };

    /// Stricter than the RFC: a stamp that is no newer than the last is good only by the same port.
    [[nodiscard]] bool admits(const Peer& peer, IfIndex port, WallTime stamp, Time seen) const;
    /// For a message that has passed every check.
    void note(const Peer& peer, IfIndex port, WallTime stamp, Time seen);
    void advance(Time now);

private:
    struct Last {
        IfIndex port;
        WallTime stamp;
        Time seen;
    };

    void forget(const Peer& peer);

    ExpiringMap<Peer, Last> peers_;
    std::map<IfIndex, std::deque<Peer>> by_port_;
};

}  // namespace savi::send
