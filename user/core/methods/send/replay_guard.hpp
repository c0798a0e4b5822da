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
    /// A port over this quota evicts only its own oldest peer.
    static constexpr std::size_t peers_per_port = 1024;

    /// A message's sender. Includes the link, since link-local addresses recur.
    struct Peer {
        IfIndex bridge = IfIndex::none;
        Vlan vlan;
        IpAddress address;
        auto operator<=>(const Peer&) const = default;
    };

    /// Stricter than the RFC: a stamp no newer than the last is accepted only on the same port.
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
