// Where and when a snooped message went by.
#pragma once

#include "core/port.hpp"
#include "net/nd.hpp"

namespace savi {

enum class Path : std::uint8_t {
    port,       ///< it came in by the port
    host,       ///< it left by the port, made by this host or passed on from an interface with trust
    forwarded,  ///< it left by the port, passed on from any other interface
};

/// A frame that has waited longer, as while savid was down, is no longer answered or sent on.
inline constexpr Duration longest_wait_in_ring = std::chrono::seconds(2);

struct PacketMeta {
    Anchor anchor;
    Time seen;
    Path path = Path::port;
    /// For ND: the message as it came, since SEND signs that.
    NdPacket packet;
    /// In ARP, the sender and the target.
    IpAddress source;
    IpAddress destination;
    PortNumber source_port = PortNumber::none;
};

}  // namespace savi
