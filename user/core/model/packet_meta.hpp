// Where and when a snooped message went by.
#pragma once

#include "core/model/port.hpp"
#include "net/dhcp.hpp"
#include "net/nd.hpp"

namespace savi {

enum class Path : std::uint8_t {
    port,       ///< ingress on the port
    host,       ///< egress, made by this host or forwarded from a trusted interface
    forwarded,  ///< egress, forwarded from any other interface
};

/// A frame that has waited longer, as while savid was down, is no longer answered or sent on.
inline constexpr Duration longest_wait_in_ring = std::chrono::seconds(2);

struct PacketMeta {
    Anchor anchor;
    Time seen;
    Path path = Path::port;
    /// For ND: the raw message, which SEND signs.
    NdPacket packet;
    /// In ARP, the sender and the target.
    IpAddress source;
    IpAddress destination;
    PortNumber source_port = PortNumber::none;
};

}  // namespace savi
