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

void finish_offloaded_checksum(Bytes& ipv6_packet) {
    Reader reader(ipv6_packet);
    reader.skip(6);
    const IpProtocol protocol{reader.u8()};
    reader.skip(1);
    const auto source = reader.ipv6();
    const auto destination = reader.ipv6();
    if (protocol != IpProtocol::tcp && protocol != IpProtocol::udp) return;

    const auto segment = reader.rest();
    const std::size_t field = protocol == IpProtocol::tcp ? 16 : 6;
    reader.skip(field);
    // The sender leaves the sum of the pseudo-header in the field.
    if (reader.u16() != pseudo_header_sum(source, destination, protocol, segment.size()) || !reader.ok())
        return;
    auto checksum = static_cast<std::uint16_t>(~ones_complement_sum(segment));
    if (checksum == 0) checksum = 0xffff;
    ipv6_packet[ipv6_header_size + field] = static_cast<std::uint8_t>(checksum >> 8U);
    ipv6_packet[ipv6_header_size + field + 1] = static_cast<std::uint8_t>(checksum);
}

}  // namespace savi
