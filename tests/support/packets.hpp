// Builds packets for the tests. It shares no code with the decoders.
#pragma once

#include <algorithm>
#include <string_view>

#include "net/bytes.hpp"

namespace savi::test {

IpAddress ip(std::string_view text);
Prefix prefix(std::string_view text);
/// 02:00:00:00:00:NN
MacAddress mac(int number);

Bytes operator+(Bytes a, const Bytes& b);
Bytes zeros(size_t count);
Bytes be16(size_t value);
Bytes be32(uint32_t value);
Bytes raw(const MacAddress& address);
Bytes raw(std::string_view address);
Bytes with(Bytes bytes, size_t offset, const Bytes& replacement);
Bytes cut(Bytes bytes, size_t size);

// Each of these starts with its Ethernet type, so that they nest.
Bytes ipv4(std::string_view source, int protocol, const Bytes& payload, int fragment = 0,
           const Bytes& options = {});
Bytes ipv6(std::string_view source, int next, const Bytes& payload);
Bytes arp(int operation, const MacAddress& sender_mac, std::string_view sender,
          std::string_view target = "192.0.2.1");
Bytes tagged(int id, const Bytes& inner, int type = 0x8100);
Bytes snap(const Bytes& inner);
Bytes ethernet(const MacAddress& source, const Bytes& inner, const MacAddress& destination = mac(0xfe));

Bytes udp(int source_port, int destination_port, const Bytes& payload);
/// UDP of either family, from that source.
Bytes datagram(std::string_view source, int port = 9, const Bytes& payload = zeros(18));
Bytes extension(int next, const Bytes& rest, size_t size = 8);
Bytes fragment(int next, int offset, bool more, const Bytes& rest);
/// With a right checksum.
Bytes icmpv6(std::string_view source, int type, const Bytes& body);
Bytes neighbour(std::string_view source, int type, std::string_view target, const Bytes& options = {});
Bytes mac_option(int type, const MacAddress& address);
Bytes prefix_option(std::string_view text, int flags, uint32_t valid);
Bytes router_advertisement(std::string_view source, const Bytes& options = {});

struct Bootp {
    int operation = 1;
    uint32_t transaction = 7;
    std::string_view client = "0.0.0.0";
    std::string_view yours = "0.0.0.0";
    std::string_view relay = "0.0.0.0";
    MacAddress hardware = mac(1);
    Bytes server_name, file, options;

    [[nodiscard]] Bytes bytes() const;
};
Bytes option4(int code, const Bytes& value);
Bytes type4(int type);

Bytes dhcp6(int type, const Bytes& options);
Bytes option6(int code, const Bytes& value);
Bytes ia_na(const Bytes& options);
Bytes ia_pd(const Bytes& options);
Bytes ia_address(std::string_view address, uint32_t preferred, uint32_t valid, const Bytes& options = {});
Bytes ia_prefix(std::string_view text, uint32_t valid);

}  // namespace savi::test
