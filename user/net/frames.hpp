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

/// The frame on the wire. An inner tag is always a customer tag.
Bytes encode(const Frame& frame, Vlan vlan, EtherType outer_tag = EtherType::customer_vlan);

/// Fills in the checksum of an ICMPv6 message.
Bytes with_checksum(Bytes message, const IpAddress& source, const IpAddress& destination);
/// An ND or MLD message, to the MAC of the group `to`. For any other address the caller sets the MAC.
Frame icmp_frame(const MacAddress& source_mac, const IpAddress& source, const IpAddress& to, Bytes message);

IpAddress solicited_node_group(const IpAddress& address);

Frame dad_solicitation(const MacAddress& source, const IpAddress& target, ByteView nonce = {});
/// An ARP probe (RFC 5227) or a DAD solicitation, which the owner of the address must answer.
Frame ownership_probe(const MacAddress& source, const IpAddress& target);
/// Answers DAD on the owner's behalf. It names no MAC, so no neighbour cache changes.
Frame defending_advertisement(const MacAddress& source, const IpAddress& target);
Frame router_solicitation(const MacAddress& source);
/// As many reports as the groups need.
std::vector<Frame> mld_reports(const MacAddress& source, std::span<const IpAddress> groups,
                               MldVersion version);

}  // namespace savi
