// Guest n has the MAC 02:00:00:01:n:n and the address 10.0.0.0 + n.
#pragma once

#include "support/packets.hpp"

namespace savi::test {

inline constexpr uint32_t first_address = 0x0a000000;

inline MacAddress guest_mac(uint32_t guest) {
    return MacAddress::from(Bytes{2, 0, 0, 1} + be16(guest));
}

inline Bytes frame_of(uint32_t guest, bool spoofed, bool in_own_vlan = false) {
    const IpAddress source(Family::ipv4, be32(first_address + guest + (spoofed ? 0x10000 : 0)));
    const auto packet = datagram(to_string(source));
    return ethernet(guest_mac(guest), in_own_vlan ? tagged(static_cast<int>(guest) + 1, packet) : packet);
}

}  // namespace savi::test
