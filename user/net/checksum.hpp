// The Internet checksum.
#pragma once

#include "net/bytes.hpp"

namespace savi {

enum class IpProtocol : std::uint8_t { hop_by_hop = 0, tcp = 6, udp = 17, icmpv6 = 58 };
inline constexpr std::size_t ipv6_header_size = 40;

/// Folded, and not yet complemented.
std::uint16_t ones_complement_sum(ByteView bytes, std::uint16_t start = 0);
std::uint16_t pseudo_header_sum(const IpAddress& source, const IpAddress& destination, IpProtocol protocol,
                                std::size_t length);

/// Does the work that a sender left to checksum offload, for TCP or UDP right behind the IP header. Any
/// other packet stays as it is, also one whose checksum is simply wrong.
void finish_offloaded_checksum(Bytes& packet);

}  // namespace savi
