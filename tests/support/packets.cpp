#include "support/packets.hpp"

namespace savi::test {
namespace {

Bytes octets(std::initializer_list<size_t> values) {
    return {values.begin(), values.end()};
}

Bytes padded(Bytes bytes, size_t size) {
    bytes.resize(size);
    return bytes;
}

size_t n(int value) {
    return static_cast<size_t>(value);
}

}  // namespace

IpAddress ip(std::string_view text) {
    return IpAddress::parse(text).value();
}

Prefix prefix(std::string_view text) {
    return Prefix::parse(text).value();
}

MacAddress mac(int number) {
    return {{2, 0, 0, 0, 0, static_cast<uint8_t>(number)}};
}

Bytes operator+(Bytes a, const Bytes& b) {
    a.insert(a.end(), b.begin(), b.end());
    return a;
}

Bytes zeros(size_t count) {
    return Bytes(count);
}

Bytes be16(size_t value) {
    return octets({value >> 8, value});
}

Bytes be32(uint32_t value) {
    return be16(value >> 16) + be16(value);
}

Bytes raw(const MacAddress& address) {
    return {address.octets.begin(), address.octets.end()};
}

Bytes raw(std::string_view address) {
    const auto parsed = ip(address);
    return {parsed.bytes().begin(), parsed.bytes().end()};
}

Bytes with(Bytes bytes, size_t offset, const Bytes& replacement) {
    for (const auto byte : replacement) bytes.at(offset++) = byte;
    return bytes;
}

Bytes cut(Bytes bytes, size_t size) {
    bytes.resize(std::min(size, bytes.size()));
    return bytes;
}

Bytes ipv4(std::string_view source, int protocol, const Bytes& payload, int fragment, const Bytes& options) {
    return be16(0x0800) + octets({0x45 + options.size() / 4, 0}) +
           be16(20 + options.size() + payload.size()) + be16(1) + be16(n(fragment)) +
           octets({64, n(protocol), 0, 0}) + raw(source) + raw("192.0.2.1") + options + payload;
}

Bytes ipv6(std::string_view source, int next, const Bytes& payload) {
    return be16(0x86dd) + be32(0x60000000) + be16(payload.size()) + octets({n(next), 255}) + raw(source) +
           raw("ff02::1") + payload;
}

Bytes arp(int operation, const MacAddress& sender_mac, std::string_view sender, std::string_view target) {
    return be16(0x0806) + be16(1) + be16(0x0800) + Bytes{6, 4} + be16(n(operation)) + raw(sender_mac) +
           raw(sender) + zeros(6) + raw(target);
}

Bytes tagged(int id, const Bytes& inner, int type) {
    return be16(n(type)) + be16(n(id)) + inner;
}

Bytes snap(const Bytes& inner) {
    return be16(inner.size() + 6) + Bytes{0xaa, 0xaa, 3, 0, 0, 0} + inner;
}

Bytes ethernet(const MacAddress& source, const Bytes& inner, const MacAddress& destination) {
    return raw(destination) + raw(source) + inner;
}

Bytes udp(int source_port, int destination_port, const Bytes& payload) {
    return be16(n(source_port)) + be16(n(destination_port)) + be16(8 + payload.size()) + be16(0) + payload;
}

Bytes datagram(std::string_view source, int port, const Bytes& payload) {
    const auto segment = udp(4000, port, payload);
    return source.contains(':') ? ipv6(source, 17, segment) : ipv4(source, 17, segment);
}

Bytes extension(int next, const Bytes& rest, size_t size) {
    return padded(octets({n(next), size / 8 - 1}), size) + rest;
}

Bytes fragment(int next, int offset, bool more, const Bytes& rest) {
    return octets({n(next), 0}) + be16(n(offset) + (more ? 1 : 0)) + be32(1) + rest;
}

Bytes icmpv6(std::string_view source, int type, const Bytes& body) {
    const auto message = octets({n(type), 0, 0, 0}) + body;
    const auto covered = raw(source) + raw("ff02::1") + be16(message.size()) + be16(58) + message + zeros(1);
    size_t sum = 0;
    for (size_t i = 0; i + 1 < covered.size(); i += 2) sum += covered[i] * 256U + covered[i + 1];
    return ipv6(source, 58, with(message, 2, be16(0xffff - sum % 0xffff)));
}

Bytes neighbour(std::string_view source, int type, std::string_view target, const Bytes& options) {
    return icmpv6(source, type, zeros(4) + raw(target) + options);
}

Bytes mac_option(int type, const MacAddress& address) {
    return octets({n(type), 1}) + raw(address);
}

Bytes prefix_option(std::string_view text, int flags, uint32_t valid) {
    const auto slash = text.find('/');
    return octets({3, 4, std::stoul(std::string(text.substr(slash + 1))), n(flags)}) + be32(valid) +
           be32(valid) + zeros(4) + raw(text.substr(0, slash));
}

Bytes router_advertisement(std::string_view source, const Bytes& options) {
    return icmpv6(source, 134, Bytes{64, 0} + be16(1800) + zeros(8) + options);
}

Bytes Bootp::bytes() const {
    return octets({n(operation), 1, 6, 0}) + be32(transaction) + zeros(4) + raw(client) + raw(yours) +
           zeros(4) + raw(relay) + padded(raw(hardware), 16) + padded(server_name, 64) + padded(file, 128) +
           be32(0x63825363) + options + Bytes{255};
}

Bytes option4(int code, const Bytes& value) {
    return octets({n(code), value.size()}) + value;
}

Bytes type4(int type) {
    return option4(53, octets({n(type)}));
}

Bytes dhcp6(int type, const Bytes& options) {
    return octets({n(type), 1, 2, 3}) + option6(1, Bytes{0, 3, 0, 1} + raw(mac(1))) + options;
}

Bytes option6(int code, const Bytes& value) {
    return be16(n(code)) + be16(value.size()) + value;
}

Bytes ia_na(const Bytes& options) {
    return option6(3, zeros(12) + options);
}

Bytes ia_pd(const Bytes& options) {
    return option6(25, zeros(12) + options);
}

Bytes ia_address(std::string_view address, uint32_t preferred, uint32_t valid, const Bytes& options) {
    return option6(5, raw(address) + be32(preferred) + be32(valid) + options);
}

Bytes ia_prefix(std::string_view text, uint32_t valid) {
    return option6(
        26, be32(valid) + be32(valid) + Bytes{prefix(text).length()} + raw(text.substr(0, text.find('/'))));
}

}  // namespace savi::test
