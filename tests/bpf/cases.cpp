#include "cases.hpp"

#include "rig.hpp"

namespace savi::test {
namespace {

constexpr std::string_view none4 = "0.0.0.0", none6 = "::";

Bytes to_server(std::string_view source, const Bootp& message) {
    return ipv4(source, 17, udp(68, 67, message.bytes()));
}

Bytes ack() {
    return Bootp{.operation = 2, .yours = other4, .options = type4(5)}.bytes();
}

Bytes payload_of(const Bytes& ipv6_packet) {
    return {ipv6_packet.begin() + 42, ipv6_packet.end()};
}

Bytes repeated(const Bytes& bytes, int count) {
    return count == 0 ? Bytes{} : bytes + repeated(bytes, count - 1);
}

Case of(std::string name, const Bytes& packet, std::string verdict = "pass",
        const MacAddress& source = mac(1)) {
    return {std::move(name), ethernet(source, packet), std::move(verdict)};
}

/// Each case also behind every encapsulation that receivers look through.
std::vector<Case> also_wrapped(std::vector<Case> cases) {
    for (const auto& each : std::vector(cases)) {
        const auto head = cut(each.frame, 12);
        const Bytes packet(each.frame.begin() + 12, each.frame.end());
        cases.push_back({each.name + ", VLAN 0", head + tagged(0xe000, packet), each.verdict});
        cases.push_back(
            {each.name + ", two priority tags", head + tagged(0, tagged(0, packet), 0x88a8), each.verdict});
        if (packet.size() > 1400) continue;
        cases.push_back({each.name + ", SNAP", head + snap(packet), each.verdict});
        cases.push_back(
            {each.name + ", a tag in SNAP", head + tagged(0, snap(tagged(0, packet, 0x9100))), each.verdict});
    }
    return cases;
}

}  // namespace

std::vector<Case> legitimate_cases() {
    const auto segment = udp(4000, 9, zeros(8));
    auto cases = also_wrapped({
        of("IPv4", datagram(own4)),
        of("IPv6", datagram(own6)),
        of("TCP", ipv6(own6, 6, zeros(20))),
        of("ping", icmpv6(own_local, 128, zeros(4))),
        of("padding", ipv4(own4, 1, zeros(4)) + zeros(22)),
        of("DISCOVER", to_server(none4, {.options = type4(1)})),
        of("rapid commit", to_server(none4, {.options = option4(80, {}) + type4(1)})),
        of("REQUEST", to_server(none4, {.options = zeros(5) + type4(3)})),
        of("DECLINE", to_server(none4, {.options = type4(4)})),
        of("BOOTP", to_server(none4, {})),
        of("renewal", to_server(own4, {.client = own4, .options = type4(3)})),
        of("rebind with no source", to_server(none4, {.client = own4, .options = type4(3)})),
        of("INFORM", to_server(own4, {.client = own4, .options = type4(8)})),
        of("RELEASE", to_server(own4, {.client = own4, .options = type4(7)})),

        of("Solicit", ipv6(own_local, 17, udp(546, 547, dhcp6(1, {})))),
        of("RELEASE with no source", to_server(none4, {.client = own4, .options = type4(7)})),
        of("INFORM with no source", to_server(none4, {.client = own4, .options = type4(8)})),
        of("Release",
           ipv6(own_local, 17,
                udp(546, 547,
                    dhcp6(8, ia_na(ia_address(own6, 0, 0)) + ia_pd(ia_prefix("2001:db8:100::/56", 0)))))),
        of("a true later fragment that begins with DHCP's ports",
           ipv4(own4, 17, udp(67, 68, zeros(400)), 185)),
        of("port 68 in IPv6", datagram(own6, 68)),
        of("ARP probe", arp(1, mac(1), none4, other4)),
        of("gratuitous ARP", arp(1, mac(1), own4, own4)),
        of("ARP reply to a neighbour", arp(2, mac(1), own4, other4) + zeros(18)),
        of("RARP", with(arp(3, mac(1), none4, none4), 0, be16(0x8035))),
        of("LLDP", be16(0x88cc) + zeros(40)),
        of("EAPOL", be16(0x888e) + zeros(4)),
        of("spanning tree", be16(38) + Bytes{0x42, 0x42, 3} + zeros(35)),
        of("DAD", neighbour(none6, 135, other6)),
        of("DAD with a nonce", neighbour(none6, 135, own6, Bytes{14, 1} + zeros(6))),
        of("router solicitation", icmpv6(none6, 133, zeros(4))),
        of("router solicitation with a MAC", icmpv6(own_local, 133, zeros(4) + mac_option(1, mac(1)))),
        of("MLDv2 report", ipv6(none6, 0, extension(58, Bytes{143} + zeros(27)))),
        of("IGMP report", ipv4(none4, 2, Bytes{0x22} + zeros(15), 0, {0x94, 4, 0, 0})),
        of("solicitation", neighbour(own6, 135, other6, mac_option(1, mac(1)))),
        of("defence", neighbour(own6, 136, own6, mac_option(2, mac(1)))),
        of("advertisement with no option", neighbour(own_local, 136, own6)),
        of("second MAC, IPv4", datagram("192.0.2.11"), "pass", mac(3)),
        of("second MAC, IPv6", datagram("2001:db8::11"), "pass", mac(3)),
        of("in an IPv4 prefix", datagram("198.51.100.127")),
        of("in a delegated prefix", datagram("2001:db8:100:ff::1")),
        of("advertisement in a prefix", neighbour(own6, 136, "2001:db8:100::9", mac_option(2, mac(1)))),
        of("floating", datagram(floating4), "pass", vrrp_mac),
        of("VRRP's ARP", arp(2, vrrp_mac, floating4)),
        of("VRRP's advertisement", neighbour(floating6, 136, floating6, mac_option(2, vrrp_mac))),
        of("VRRP's advertisement from its own address",
           neighbour(own_local, 136, floating6, mac_option(2, vrrp_mac))),
        of("one of several MACs", datagram("192.0.2.201")),
        of("a cluster MAC in ARP", arp(2, mac(4), "192.0.2.201")),
        of("any MAC", datagram("192.0.2.202"), "pass", mac(99)),
        of("first IPv4 fragment", ipv4(own4, 17, segment, 0x2000)),
        of("later IPv4 fragment that looks like DHCP", ipv4(own4, 17, udp(67, 68, zeros(8)), 100)),
        of("IPv4 options", ipv4(own4, 17, segment, 0, Bytes(40, 1))),
        of("extension headers", ipv6(own6, 0, extension(43, extension(60, extension(17, segment, 256))))),
        of("AH", ipv6(own6, 51, Bytes{17, 4} + zeros(22) + segment)),
        of("ESP", ipv6(own6, 50, Bytes(16, 134))),
        of("no next header", ipv6(own6, 59, {})),
        of("first IPv6 fragment", ipv6(own6, 44, fragment(17, 0, true, segment))),
        of("later IPv6 fragment that looks like an RA",
           ipv6(own6, 44, fragment(58, 1232, false, Bytes(16, 134)))),
        of("fragmented ping", ipv6(own6, 44, fragment(58, 0, true, Bytes{128} + zeros(63)))),
        of("large", datagram(own4, 9, zeros(3000))),
    });
    cases.push_back(of("VLAN", tagged(10, datagram(own4))));
    cases.push_back(of("stacked VLANs", tagged(10, tagged(20, neighbour(own6, 136, own6)), 0x88a8)));
    return cases;
}

std::vector<Case> forged_cases() {
    const auto advertisement = payload_of(router_advertisement(own_local));
    const auto reply = udp(547, 546, dhcp6(7, {}));
    const auto solicitation = payload_of(neighbour(own6, 135, other6));
    auto cases = also_wrapped({
        of("unbound IPv4", datagram("192.0.2.99"), "unbound_source"),
        of("unbound IPv6", datagram("2001:db8::99"), "unbound_source"),
        of("unbound link-local", datagram("fe80::99"), "unbound_source"),
        of("unbound IPv4 link-local", datagram("169.254.0.9"), "unbound_source"),
        of("another port's IPv4 and MAC", datagram(other4), "unbound_source", mac(2)),
        of("another port's IPv6", datagram(other6), "unbound_source"),
        of("beside a prefix", datagram("198.51.100.128"), "unbound_source"),
        of("IPv6 with the bits of an IPv4 prefix", datagram("c633:6400::1"), "unbound_source"),
        of("later fragment", ipv4(other4, 17, zeros(8), 100), "unbound_source"),
        of("another MAC, IPv4", datagram(own4), "wrong_mac", mac(3)),
        of("another MAC, IPv6", datagram(own6), "wrong_mac", mac(3)),
        of("another MAC in a prefix", datagram("2001:db8:100::1"), "wrong_mac", mac(3)),
        of("tentative", datagram(tentative6), "tentative_source"),
        of("spoofed DHCP", to_server(other4, {.client = other4, .options = type4(3)}), "unbound_source"),
        of("spoofed DHCPv6", datagram("fe80::99", 547, dhcp6(1, {})), "unbound_source"),
        of("spoofed ICMPv6", neighbour(other6, 135, own6), "unbound_source"),
        of("data from 0.0.0.0", datagram(none4), "unspecified_source"),
        of("RELEASE from 0.0.0.0", to_server(none4, {.client = other4, .options = type4(7)}),
           "dhcp_unscreened"),
        of("another's DECLINE", to_server(none4, {.options = type4(4) + option4(50, raw(other4))}),
           "dhcp_unscreened"),
        of("another's chaddr", to_server(none4, {.hardware = mac(2), .options = type4(3)}),
           "dhcp_unscreened"),
        of("a relayed RELEASE", to_server(own4, {.client = own4, .relay = own4, .options = type4(7)}),
           "dhcp_unscreened"),
        of("half a chaddr", with(to_server(none4, {.options = type4(3)}), 32, {3}), "dhcp_unscreened"),
        of("two message types", to_server(own4, {.options = type4(8) + type4(7)}), "dhcp_unscreened"),
        of("a type in the file field", to_server(own4, {.file = type4(7), .options = option4(52, {1})}),
           "dhcp_unscreened"),
        of("a type behind many options", to_server(own4, {.options = zeros(99) + type4(7)}),
           "dhcp_unscreened"),
        of("a type in the padding", ipv4(own4, 17, udp(68, 67, cut(Bootp{}.bytes(), 240))) + type4(7),
           "dhcp_unscreened"),
        of("a type behind the datagram", ipv4(own4, 17, udp(68, 67, cut(Bootp{}.bytes(), 240)) + type4(7)),
           "malformed"),
        of("a DHCPv6 relay", datagram(own6, 547, dhcp6(12, {})), "dhcp_unscreened"),
        of("another's Release", datagram(own_local, 547, dhcp6(8, ia_na(ia_address(other6, 0, 0)))),
           "dhcp_unscreened"),
        of("two DUIDs", datagram(own_local, 547, dhcp6(3, option6(1, zeros(10)))), "dhcp_unscreened"),
        of("a request in fragments", ipv4(own4, 17, udp(68, 67, Bootp{}.bytes()), 0x2000), "bad_fragment"),
        of("an ACK as a later fragment", ipv4(own4, 17, udp(67, 68, ack()), 1), "bad_fragment"),
        of("relaying from 0.0.0.0", to_server(none4, {.relay = other4, .options = type4(1)}),
           "unspecified_source"),
        of("IGMP query from 0.0.0.0", ipv4(none4, 2, Bytes{0x11} + zeros(7)), "unspecified_source"),
        of("ARP reply from 0.0.0.0", arp(2, mac(1), none4), "unspecified_source"),
        of("ping from ::", icmpv6(none6, 128, zeros(4)), "unspecified_source"),
        of("DHCPv6 from ::", datagram(none6, 547, dhcp6(1, {})), "unspecified_source"),
        of("advertisement from ::", neighbour(none6, 136, own6), "unspecified_source"),
        of("ARP for another's address", arp(2, mac(1), other4), "arp_sender"),
        of("ARP with another's MAC", arp(1, mac(2), own4), "arp_sender"),
        of("ARP from another MAC", arp(1, mac(1), own4), "arp_sender", mac(2)),
        of("ARP with an unbound virtual MAC", arp(2, vrrp_mac, own4), "arp_sender"),
        of("another's target", neighbour(own6, 136, other6, mac_option(2, mac(1))), "nd_target"),
        of("a tentative target", neighbour(own6, 136, tentative6), "nd_target"),
        of("another's MAC as target", neighbour(own6, 136, own6, mac_option(2, mac(2))), "nd_link_layer"),
        of("another's MAC as source", neighbour(own6, 135, other6, mac_option(1, mac(2))), "nd_link_layer"),
        of("a second MAC option", neighbour(own6, 136, own6, mac_option(2, mac(2)) + mac_option(2, mac(1))),
           "nd_link_layer"),
        of("ACK", ipv4(own4, 17, udp(67, 68, ack())), "rogue_dhcp_server"),
        of("ACK from another UDP port", ipv4(own4, 17, udp(4011, 68, ack())), "rogue_dhcp_server"),
        of("ACK to a relay", ipv4(own4, 17, udp(67, 67, ack())), "rogue_dhcp_server"),
        of("ACK behind options, fragmented", ipv4(own4, 17, udp(67, 68, {}), 0x2000, Bytes(8, 1)),
           "rogue_dhcp_server"),
        of("Reply", ipv6(own_local, 17, reply), "rogue_dhcp_server"),
        of("Relay-reply", datagram(own6, 547, dhcp6(13, {})), "rogue_dhcp_server"),
        of("Reply behind headers", ipv6(own_local, 0, extension(44, fragment(17, 0, true, reply))),
           "rogue_dhcp_server"),
        of("RA", router_advertisement(own_local), "rogue_router"),
        of("redirect", icmpv6(own_local, 137, zeros(36)), "rogue_router"),
        of("RA behind headers", ipv6(own_local, 0, extension(60, extension(58, advertisement, 1024))),
           "rogue_router"),
        of("RA behind AH", ipv6(own_local, 51, Bytes{58, 1} + zeros(10) + advertisement), "rogue_router"),
        of("no upper layer in the first fragment",
           ipv6(own_local, 44, fragment(60, 0, true, extension(58, {}))), "bad_fragment"),
        of("a header cut by the first fragment",
           ipv6(own_local, 44, fragment(60, 0, true, Bytes{58, 9} + zeros(6))), "bad_fragment"),
        of("the upper layer in the padding", ipv6(own_local, 44, fragment(58, 0, true, {})) + Bytes(8, 128),
           "bad_fragment"),
        of("half a TCP header", ipv6(own6, 44, fragment(6, 0, true, zeros(8))), "bad_fragment"),
        of("a fragment in a fragment", ipv6(own6, 44, fragment(44, 0, true, fragment(58, 8, true, zeros(8)))),
           "bad_fragment"),
        of("fragmented ND", ipv6(own6, 44, fragment(58, 0, true, solicitation)), "bad_fragment"),
        of("ND in an atomic fragment", ipv6(own6, 44, fragment(58, 0, false, solicitation)), "bad_fragment"),
        of("nine extension headers",
           ipv6(own6, 60, repeated(extension(60, {}), 8) + extension(58, advertisement)), "too_deep"),
        of("seventeen ND options", neighbour(own6, 136, own6, repeated(Bytes{99, 1} + zeros(6), 17)),
           "too_deep"),
        of("cut IPv4 header", cut(datagram(own4), 21), "malformed"),
        of("cut IPv4 packet", cut(datagram(own4), 40), "malformed"),
        of("IPv4 version", with(datagram(own4), 2, {0x65}), "malformed"),
        of("IPv4 header too short", with(datagram(own4), 2, {0x44}), "malformed"),
        of("IPv4 header too long", with(datagram(own4), 2, {0x4f}), "malformed"),
        of("IPv4 length zero", with(datagram(own4), 4, be16(0)), "malformed"),
        of("cut IPv6 header", cut(datagram(own6), 41), "malformed"),
        of("cut IPv6 packet", cut(datagram(own6), 60), "malformed"),
        of("IPv6 version", with(datagram(own6), 2, {0x40}), "malformed"),
        of("an ND option of length zero", neighbour(own6, 136, own6, zeros(8)), "malformed"),
        of("cut ARP", cut(arp(1, mac(1), own4), 29), "malformed"),
        of("ARP sizes", with(arp(1, mac(1), own4), 6, {8, 4}), "malformed"),
    });
    cases.push_back(of("own address on another VLAN", tagged(11, datagram(own4)), "unbound_source"));
    cases.push_back(
        of("own address on another inner VLAN", tagged(10, tagged(21, datagram(own6))), "unbound_source"));
    cases.push_back(
        of("RA on a VLAN", tagged(10, tagged(20, router_advertisement(own_local)), 0x88a8), "rogue_router"));
    cases.push_back(of("three VLANs", tagged(10, tagged(20, tagged(30, datagram(own4)))), "too_deep"));
    cases.push_back(of("five tags", repeated(tagged(0, {}), 5) + datagram(own4), "too_deep"));
    cases.push_back(of("cut tag", tagged(10, {}), "malformed"));
    return cases;
}

}  // namespace savi::test
