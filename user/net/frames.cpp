#include "net/frames.hpp"

#include <algorithm>
#include <utility>

#include "net/checksum.hpp"
#include "net/dhcp.hpp"

namespace savi {
namespace {

enum class Group : std::uint8_t { all_nodes = 1, all_routers = 2, mld_routers = 0x16 };

IpAddress address_of(Group group) {
    return {Family::ipv6, Writer().u16(0xff02).zeros(13).u8(std::to_underlying(group)).done()};
}

IpAddress unspecified() {
    return {Family::ipv6, {}};
}

constexpr std::uint8_t source_mac_option = 1;
constexpr std::uint8_t target_mac_option = 2;

Bytes arp_packet(ArpOperation operation, const Neighbour& sender, const Neighbour& target) {
    Writer packet;
    packet.u16(1).u16(std::to_underlying(EtherType::ipv4)).u8(6).u8(4).u16(std::to_underlying(operation));
    return packet.mac(sender.mac).ip(sender.address).mac(target.mac).ip(target.address).done();
}

Writer icmp_header(Icmp6Type type) {
    Writer writer;
    writer.u8(std::to_underlying(type)).zeros(3);
    return writer;
}

}  // namespace

Bytes with_checksum(Bytes message, const IpAddress& source, const IpAddress& destination) {
    message.at(2) = message.at(3) = 0;
    const auto checksum = static_cast<std::uint16_t>(~ones_complement_sum(
        message, pseudo_header_sum(source, destination, IpProtocol::icmpv6, message.size())));
    message[2] = static_cast<std::uint8_t>(checksum >> 8U);
    message[3] = static_cast<std::uint8_t>(checksum);
    return message;
}

Frame icmp_frame(const MacAddress& source_mac, const IpAddress& source, const IpAddress& to, Bytes message) {
    message = with_checksum(std::move(message), source, to);
    const Icmp6Type type{message[0]};
    const bool mld = type == Icmp6Type::mld_v1_report || type == Icmp6Type::mld_v2_report;
    constexpr std::array<std::uint8_t, 8> router_alert{
        std::to_underlying(IpProtocol::icmpv6), 0, 5, 2, 0, 0, 1, 0};
    const ByteView extension = mld ? ByteView(router_alert) : ByteView();
    Writer packet;
    packet.u32(0x60000000).u16(static_cast<std::uint16_t>(extension.size() + message.size()));
    packet.u8(std::to_underlying(mld ? IpProtocol::hop_by_hop : IpProtocol::icmpv6)).u8(mld ? 1 : 255);
    packet.ip(source).ip(to).bytes(extension).bytes(message);
    const auto destination = MacAddress::from(Writer().u16(0x3333).bytes(to.bytes().last(4)).done());
    return {destination, source_mac, EtherType::ipv6, packet.done()};
}

Bytes encode(const Frame& frame, Vlan vlan, EtherType outer_tag) {
    Writer writer;
    writer.mac(frame.destination).mac(frame.source);
    if (vlan.is_tagged()) writer.u16(std::to_underlying(outer_tag)).u16(std::to_underlying(vlan.outer));
    if (vlan.inner != VlanId::none)
        writer.u16(std::to_underlying(EtherType::customer_vlan)).u16(std::to_underlying(vlan.inner));
    return writer.u16(std::to_underlying(frame.type)).bytes(frame.payload).done();
}

IpAddress solicited_node_group(const IpAddress& address) {
    return {Family::ipv6, Writer().u16(0xff02).zeros(9).u16(0x01ff).bytes(address.bytes().last(3)).done()};
}

Frame neighbour_solicitation(const Neighbour& from, const IpAddress& target) {
    if (target.family() == Family::ipv4)
        return {broadcast_mac, from.mac, EtherType::arp,
                arp_packet(ArpOperation::request, from, {{}, target})};
    auto message = icmp_header(Icmp6Type::neighbour_solicitation);
    message.zeros(4).ip(target).u8(source_mac_option).u8(1).mac(from.mac);
    return icmp_frame(from.mac, from.address, solicited_node_group(target), message.done());
}

Frame arp_probe(const MacAddress& source, const MacAddress& sender, const IpAddress& target) {
    return {broadcast_mac, source, EtherType::arp,
            arp_packet(ArpOperation::request, {sender, {}}, {{}, target})};
}

Frame all_nodes_echo(const Neighbour& from) {
    return icmp_frame(from.mac, from.address, address_of(Group::all_nodes),
                      icmp_header(Icmp6Type::echo_request).zeros(4).done());
}

Frame neighbour_advertisement(const Neighbour& from, const Neighbour& to) {
    constexpr std::uint32_t solicited_and_override = 0x60000000;
    auto message = icmp_header(Icmp6Type::neighbour_advertisement);
    message.u32(solicited_and_override).ip(from.address).u8(target_mac_option).u8(1).mac(from.mac);
    auto frame = icmp_frame(from.mac, from.address, to.address, message.done());
    frame.destination = to.mac;
    return frame;
}

Frame defending_advertisement(const MacAddress& source, const Neighbour& owner, const MacAddress& to) {
    if (owner.address.family() == Family::ipv4)
        return {to, source, EtherType::arp, arp_packet(ArpOperation::reply, owner, {to, {}})};
    auto frame =
        icmp_frame(source, owner.address, address_of(Group::all_nodes),
                   icmp_header(Icmp6Type::neighbour_advertisement).zeros(4).ip(owner.address).done());
    frame.destination = to;
    return frame;
}

Frame dhcp4_broadcast(const MacAddress& source, ByteView message) {
    constexpr std::size_t ip_size = 20;
    constexpr std::size_t udp_size = 8;
    const auto header = [&](std::uint16_t checksum) {
        Writer writer;
        writer.u16(0x4500).u16(static_cast<std::uint16_t>(ip_size + udp_size + message.size())).zeros(4);
        return writer.u8(64)
            .u8(std::to_underlying(IpProtocol::udp))
            .u16(checksum)
            .zeros(4)
            .u32(UINT32_MAX)
            .done();
    };
    Writer packet;
    packet.bytes(header(static_cast<std::uint16_t>(~ones_complement_sum(header(0)))));
    packet.u16(std::to_underlying(dhcp_client_port.ipv4)).u16(std::to_underlying(dhcp_server_port.ipv4));
    packet.u16(static_cast<std::uint16_t>(udp_size + message.size())).zeros(2).bytes(message);
    return {broadcast_mac, source, EtherType::ipv4, packet.done()};
}

Frame dhcp6_multicast(const Neighbour& from, ByteView message) {
    constexpr std::size_t udp_size = 8;
    const IpAddress agents(Family::ipv6, Writer().u16(0xff02).zeros(10).u16(1).u16(2).done());
    const auto length = static_cast<std::uint16_t>(udp_size + message.size());
    const auto datagram = [&](std::uint16_t checksum) {
        Writer writer;
        writer.u16(std::to_underlying(dhcp_client_port.ipv6)).u16(std::to_underlying(dhcp_server_port.ipv6));
        return writer.u16(length).u16(checksum).bytes(message).done();
    };
    const auto sum =
        ones_complement_sum(datagram(0), pseudo_header_sum(from.address, agents, IpProtocol::udp, length));
    Writer packet;
    packet.u32(0x60000000)
        .u16(length)
        .u8(std::to_underlying(IpProtocol::udp))
        .u8(1)
        .ip(from.address)
        .ip(agents);
    packet.bytes(datagram(sum == UINT16_MAX ? sum : static_cast<std::uint16_t>(~sum)));
    return {MacAddress::from(Writer().u16(0x3333).bytes(agents.bytes().last(4)).done()), from.mac,
            EtherType::ipv6, packet.done()};
}

Frame router_solicitation(const MacAddress& source) {
    return icmp_frame(source, unspecified(), address_of(Group::all_routers),
                      icmp_header(Icmp6Type::router_solicitation).zeros(4).done());
}

std::vector<Frame> mld_reports(const MacAddress& source, std::span<const IpAddress> groups,
                               MldVersion version) {
    constexpr std::size_t records_in_minimum_mtu = 60;
    constexpr std::uint8_t mode_is_exclude = 2;
    std::vector<Frame> frames;
    while (!groups.empty()) {
        const auto count = version == MldVersion::v1 ? 1 : std::min(groups.size(), records_in_minimum_mtu);
        if (version == MldVersion::v1) {
            frames.push_back(icmp_frame(source, unspecified(), groups[0],
                                        icmp_header(Icmp6Type::mld_v1_report).zeros(4).ip(groups[0]).done()));
        } else {
            auto report = icmp_header(Icmp6Type::mld_v2_report);
            report.zeros(2).u16(static_cast<std::uint16_t>(count));
            for (const auto& group : groups.first(count)) report.u8(mode_is_exclude).zeros(3).ip(group);
            frames.push_back(
                icmp_frame(source, unspecified(), address_of(Group::mld_routers), report.done()));
        }
        groups = groups.subspan(count);
    }
    return frames;
}

}  // namespace savi
