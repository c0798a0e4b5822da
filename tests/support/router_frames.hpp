// Frames of guests that act as routers, DHCP relays and DHCP servers.
#pragma once

#include "net/frames.hpp"
#include "support/packets.hpp"

namespace savi::test {

inline Bytes route_option(const Prefix& route) {
    return Bytes{24, 3, route.length(), 0} + be32(1800) + raw(to_string(route.address()));
}

inline Bytes dns_option(std::string_view server) {
    return Bytes{25, 3, 0, 0} + be32(1800) + raw(server);
}

/// To all nodes. The lifetime is in seconds.
inline Bytes advertisement_frame(const Neighbour& from, std::size_t lifetime, const Bytes& options) {
    return encode(icmp_frame(from.mac, from.address, ip("ff02::1"),
                             Bytes{134, 0, 0, 0, 64, 0} + be16(lifetime) + zeros(8) + options),
                  {});
}

/// With the relay's address as giaddr, and option 82.
inline Bytes relayed_frame(const Neighbour& relay, const MacAddress& to, Bootp message) {
    const auto own = to_string(relay.address);
    message.relay = own;
    message.options = message.options + option4(82, option4(1, Bytes{'a'}));
    return ethernet(relay.mac, ipv4(own, 17, udp(67, 67, message.bytes())), to);
}

inline Bytes offer_frame(const Neighbour& server, const MacAddress& client) {
    const Bootp offer{.operation = 2, .yours = "192.0.2.99", .hardware = client, .options = type4(2)};
    return ethernet(server.mac, ipv4(to_string(server.address), 17, udp(67, 68, offer.bytes())), client);
}

}  // namespace savi::test
