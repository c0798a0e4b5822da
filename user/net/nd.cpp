#include "net/nd.hpp"

#include <algorithm>

#include "net/checksum.hpp"

namespace savi {
namespace {

template <class Visit>
bool for_each_option(Reader reader, Visit visit) {
    while (!reader.empty()) {
        const NdOption type{reader.u8()};
        const std::size_t size = std::size_t{8} * reader.u8();
        if (size == 0) return false;
        const auto value = reader.take(size - 2);
        if (reader.ok()) visit(type, Reader(value));
    }
    return reader.ok();
}

void read_prefix(RouterAdvertisement& advertisement, Reader value) {
    const auto length = value.u8();
    const unsigned flags = value.u8();
    const auto valid = lifetime_from_wire(value.u32());
    value.skip(8);
    const auto address = value.ipv6();
    if (!value.ok() || length > 128 || address.is_link_local()) return;
    advertisement.prefixes.push_back(
        {Prefix(address, length), valid, (flags & 0x80U) != 0, (flags & 0x40U) != 0});
    if ((flags & 0x20U) != 0) advertisement.router_addresses.push_back(address);
}

/// A length that no prefix can have is read as the default route.
Prefix read_route(Reader value) {
    const auto length = value.u8();
    value.skip(5);
    const auto octets = value.rest();
    return {IpAddress(Family::ipv6, octets),
            length <= std::min<std::size_t>(128, 8 * octets.size()) ? length : std::uint8_t{0}};
}

std::optional<NdMessage> decode_router_advertisement(const IpAddress& source, Reader body) {
    RouterAdvertisement advertisement;
    advertisement.router_addresses.push_back(source);
    advertisement.hop_limit = body.u8();
    body.skip(1);
    advertisement.router_lifetime = std::chrono::seconds(body.u16());
    advertisement.reachable_time = std::chrono::milliseconds(body.u32());
    advertisement.retransmit_timer = std::chrono::milliseconds(body.u32());
    bool after_signature = false;  // RFC 3971 section 5.2.2: anyone could have added what follows it
    const bool whole = for_each_option(body, [&](NdOption type, Reader value) {
        advertisement.options.push_back(type);
        if (type == NdOption::source_mac) advertisement.named_macs.push_back(value.mac());
        if (type == NdOption::route_information) advertisement.routes.push_back(read_route(value));
        after_signature |= type == NdOption::signature;
        if (type == NdOption::prefix_information && !after_signature) read_prefix(advertisement, value);
    });
    if (!whole || !source.is_link_local()) return std::nullopt;
    return advertisement;
}

std::optional<NdMessage> decode_neighbour_message(Icmp6Type type, const IpAddress& source, Reader body) {
    const bool overrides = (body.u32() & 0x20000000U) != 0;
    const auto target = body.ipv6();
    std::optional<MacAddress> named;
    const bool whole = for_each_option(body, [&](NdOption option, Reader value) {
        if (option == NdOption::target_mac) named = value.mac();
    });
    if (!whole || !target.is_assignable()) return std::nullopt;
    if (type == Icmp6Type::neighbour_advertisement) return NeighbourAdvertisement{target, named, overrides};
    if (source.is_unspecified()) return ConflictCheck{target};
    return NeighbourSolicitation{target, source};
}

std::optional<NdMessage> decode_mld_query(Reader body) {
    body.skip(4);
    const auto group = body.ipv6();
    if (!body.ok()) return std::nullopt;
    return MldQuery{group, body.empty() ? MldVersion::v1 : MldVersion::v2};
}

}  // namespace

std::optional<NdMessage> decode_nd(ByteView packet, std::size_t icmp_offset) {
    if (icmp_offset < ipv6_header_size || icmp_offset > packet.size()) return std::nullopt;
    Reader header(packet);
    header.skip(7);
    const auto hop_limit = header.u8();
    const auto source = header.ipv6();
    const auto destination = header.ipv6();

    const auto message = packet.subspan(icmp_offset);
    Reader body(message);
    const Icmp6Type type{body.u8()};
    const auto code = body.u8();
    const auto checksum = body.u16();
    const auto pseudo = pseudo_header_sum(source, destination, IpProtocol::icmpv6, message.size());
    const bool left_to_offload = checksum == pseudo;
    if (!body.ok() || (ones_complement_sum(message, pseudo) != 0xffff && !left_to_offload))
        return std::nullopt;

    if (type == Icmp6Type::mld_query) return decode_mld_query(body);
    if (hop_limit != 255 || code != 0) return std::nullopt;
    if (type == Icmp6Type::router_advertisement) return decode_router_advertisement(source, body);
    if (type == Icmp6Type::neighbour_solicitation || type == Icmp6Type::neighbour_advertisement)
        return decode_neighbour_message(type, source, body);
    return std::nullopt;
}

std::optional<NdMessage> decode_arp(ByteView packet) {
    Reader reader(packet);
    reader.skip(6);
    const ArpOperation operation{reader.u16()};
    const auto sender_mac = reader.mac();
    const auto sender = reader.ipv4();
    reader.skip(6);
    const auto target = reader.ipv4();
    if (!reader.ok()) return std::nullopt;
    if (operation == ArpOperation::reply && sender.is_assignable())
        return NeighbourAdvertisement{sender, sender_mac};
    if (operation != ArpOperation::request || !target.is_assignable()) return std::nullopt;
    if (sender.is_unspecified()) return ConflictCheck{target};
    return NeighbourSolicitation{target, sender};
}

}  // namespace savi
