// Reassembles a fragmented DHCPv6 reply, as its client does.
#pragma once

#include "kernel/packet/event_ring.hpp"
#include "util/expiring_map.hpp"

namespace savi {

class ReplyFragments {
public:
    static constexpr std::size_t most_replies = 64;

    /// The whole reply, if this was its last fragment. It is valid until the next call.
    std::optional<PacketEvent> add(const PacketEvent& event);

private:
    /// The addresses of the IPv6 header and the identification, on one port and VLAN.
    using Key = std::tuple<IfIndex, Vlan, Path, Bytes>;

    /// Each starts with the headers of its first fragment. Fragments out of order are ignored.
    ExpiringMap<Key, Bytes> replies_;
    Bytes whole_;
};

}  // namespace savi
