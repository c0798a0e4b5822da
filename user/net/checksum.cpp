#include "net/checksum.hpp"

#include <utility>

namespace savi {

std::uint16_t ones_complement_sum(ByteView bytes, std::uint16_t start) {
    std::uint64_t sum = start;
    for (std::size_t i = 0; i < bytes.size(); ++i) sum += i % 2 == 0 ? bytes[i] * 256U : bytes[i];
    while (sum > 0xffff) sum = (sum & 0xffffU) + (sum >> 16U);
    return static_cast<std::uint16_t>(sum);
}

std::uint16_t pseudo_header_sum(const IpAddress& source, const IpAddress& destination, IpProtocol protocol,
                                std::size_t length) {
    Writer header;
    header.ip(source)
        .ip(destination)
        .u32(static_cast<std::uint32_t>(length))
        .u16(std::to_underlying(protocol));
    return ones_complement_sum(header.done());
}

void finish_offloaded_checksum(Bytes& packet) {
    Reader reader(packet);
    const unsigned first = reader.u8();
    const bool ipv6 = first >> 4U == 6;
    reader.skip(ipv6 ? 5 : 8);
    const IpProtocol protocol{reader.u8()};
    reader.skip(ipv6 ? 1 : 2);
    const auto source = ipv6 ? reader.ipv6() : reader.ipv4();
    const auto destination = ipv6 ? reader.ipv6() : reader.ipv4();
    if (protocol != IpProtocol::tcp && protocol != IpProtocol::udp) return;

    const std::size_t header_size = ipv6 ? ipv6_header_size : std::size_t{4} * (first & 15U);
    reader = Reader(packet);
    reader.skip(header_size);
    const auto segment = reader.rest();
    const std::size_t field = protocol == IpProtocol::tcp ? 16 : 6;
    reader.skip(field);
    // The sender leaves the sum of the pseudo-header in the field.
    if (reader.u16() != pseudo_header_sum(source, destination, protocol, segment.size()) || !reader.ok())
        return;
    auto checksum = static_cast<std::uint16_t>(~ones_complement_sum(segment));
    if (checksum == 0) checksum = 0xffff;
    packet[header_size + field] = static_cast<std::uint8_t>(checksum >> 8U);
    packet[header_size + field + 1] = static_cast<std::uint8_t>(checksum);
}

}  // namespace savi
