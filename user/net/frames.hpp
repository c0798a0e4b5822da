// Builds the frames that savid itself sends.
#pragma once

#include "net/nd.hpp"

namespace savi {

enum class EtherType : std::uint16_t {
    ipv4 = 0x0800,
    arp = 0x0806,
    customer_vlan = 0x8100,
    ipv6 = 0x86dd,
    service_vlan = 0x88a8,
};

/// A frame before it has a port, and so before it has VLAN tags.
struct Frame {
    MacAddress destination;
    MacAddress source;
    EtherType type = EtherType::ipv6;
    Bytes payload;
};

inline constexpr MacAddress broadcast_mac{{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};

/// The frame on the wire. An inner tag is always a customer tag.
Bytes encode(const Frame& frame, Vlan vlan, EtherType outer_tag = EtherType::customer_vlan);

/// Fills in the checksum of an ICMPv6 message.
Bytes with_checksum(Bytes message, const IpAddress& source, const IpAddress& destination);
/// An ND or MLD message, to the MAC of the group `to`. For any other address the caller sets the MAC.
Frame icmp_frame(const MacAddress& source_mac, const IpAddress& source, const IpAddress& to, Bytes message);

IpAddress solicited_node_group(const IpAddress& address);

/// One end of an exchange of ARP or ND.
struct Neighbour {
    MacAddress mac;
    IpAddress address;
};

/// An ordinary ARP request or neighbour solicitation, to all who may have the target. Unlike DAD, it disturbs
/// no host that is configuring that address, and proxies answer it too.
Frame neighbour_solicitation(const Neighbour& from, const IpAddress& target);
/// An ARP request from 0.0.0.0, which names `sender` as the MAC to answer to.
Frame arp_probe(const MacAddress& source, const MacAddress& sender, const IpAddress& target);
/// An echo request that any IPv6 host answers, whatever its addresses.
Frame all_nodes_echo(const Neighbour& from);
/// The answer to a neighbour solicitation for from's address.
Frame neighbour_advertisement(const Neighbour& from, const Neighbour& to);
/// Answers DAD or an ARP probe on the owner's behalf. In IPv6 it names no MAC, so no neighbour cache changes.
Frame defending_advertisement(const MacAddress& source, const Neighbour& owner, const MacAddress& to);
/// A DHCPv4 client's message, from 0.0.0.0 to all.
Frame dhcp4_broadcast(const MacAddress& source, ByteView message);
/// A DHCPv6 client's message, to all servers and relays.
Frame dhcp6_multicast(const Neighbour& from, ByteView message);
Frame router_solicitation(const MacAddress& source);
/// As many reports as the groups need.
std::vector<Frame> mld_reports(const MacAddress& source, std::span<const IpAddress> groups,
                               MldVersion version);

}  // namespace savi
