// Addresses, text, and the frames that savid builds.
#include <gtest/gtest.h>

#include "net/checksum.hpp"
#include "net/frames.hpp"
#include "support/packets.hpp"
#include "util/text.hpp"

namespace savi::test::net_test {
namespace {

using namespace std::literals;

Bytes without_type(const Bytes& packet) {
    return {packet.begin() + 2, packet.end()};
}

TEST(Mac, EverySpellingIsTheSame) {
    for (const auto* text : {"02:00:00:00:00:0a", "02-00-00-00-00-0A", "0200.0000.000a", "02000000000A",
                             "2:0:0:0:0:a", "020000-00000a", "02 00 00 00 00 0a", " 02:00:00:00:00:0a "})
        EXPECT_EQ(MacAddress::parse(text), mac(10)) << text;
    for (const auto* text : {"", "02:00:00:00:00", "02:00:00:00:00:0g", "02:00:00:00:00:0a:", "2000000000a",
                             "1.2.3", "+2:0:0:0:0:a", "02::00:00:00:0a"})
        EXPECT_FALSE(MacAddress::parse(text)) << text;
}

TEST(PrefixText, IsParsedStrictly) {
    EXPECT_EQ(to_string(prefix("2001:DB8:0::/48")), "2001:db8::/48");
    EXPECT_EQ(to_string(prefix("192.0.2.1/32")), "192.0.2.1");
    EXPECT_TRUE(Prefix::parse("192.0.2.1/24").error().contains("192.0.2.0/24"));
    for (const auto text :
         {"192.0.2.0/33"sv, "192.0.2.0/"sv, "192.0.2"sv, "::/129"sv, "192.0.2.1\0x"sv, "::/256"sv})
        EXPECT_FALSE(Prefix::parse(text)) << text;
    EXPECT_TRUE(prefix("2001:db8::/33").contains(prefix("2001:db8:7fff::1")));
    EXPECT_FALSE(prefix("2001:db8::/33").contains(prefix("2001:db8:8000::1")));
    EXPECT_FALSE(prefix("::/0").contains(prefix("192.0.2.1")));
}

TEST(Text, ControlCharactersStayText) {
    EXPECT_EQ(printable("a\x1b[2J\n\xff"), "a\\x1b[2J\\x0a\\xff");
    EXPECT_EQ(printable("br\xc3\xbc"), "br\xc3\xbc");
    EXPECT_EQ(printable("\xc2\x9b"), "\\xc2\\x9b");
    EXPECT_EQ(printable("\xc0\xaf"), "\\xc0\\xaf");
}

TEST(Text, FilesAreDecodedAsTheyWereSaved) {
    for (const auto content : {"a\nb"sv,
                               "\xef\xbb\xbf"
                               "a\r\nb"sv,
                               "a\rb"sv,
                               "\xff\xfe"
                               "a\0\r\0\n\0b\0"sv,
                               "\xfe\xff\0a\0\n\0b"sv, "a\0\n\0b\0"sv})
        EXPECT_EQ(decode_text_file(content), "a\nb");
    EXPECT_TRUE(decode_text_file("\xff\xfe"
                                 "a\0b"sv)
                    .error()
                    .contains("byte 4"));
}

TEST(Nd, RouterAdvertisement) {
    const auto packet =
        without_type(router_advertisement("fe80::1", prefix_option("2001:db8:1::/64", 0xc0, 60) +
                                                         prefix_option("2001:db8:2::1/64", 0x60, UINT32_MAX) +
                                                         prefix_option("fe80::/64", 0x80, 9)));
    const auto decoded = std::get<RouterAdvertisement>(decode_nd(packet, 40).value());
    ASSERT_EQ(decoded.prefixes.size(), 2U);
    EXPECT_EQ(decoded.prefixes[0].valid_lifetime, 60s);
    EXPECT_TRUE(decoded.prefixes[0].on_link);
    EXPECT_EQ(decoded.prefixes[1].prefix, prefix("2001:db8:2::/64"));
    EXPECT_EQ(decoded.prefixes[1].valid_lifetime, forever);
    EXPECT_FALSE(decoded.prefixes[1].on_link);
    EXPECT_EQ(decoded.router_addresses, (std::vector{ip("fe80::1"), ip("2001:db8:2::1")}));
}

TEST(Nd, WhatAHostDiscardsIsNotDecoded) {
    const auto dad = without_type(neighbour("::", 135, "fe80::5"));
    ASSERT_TRUE(decode_nd(dad, 40));
    EXPECT_FALSE(decode_nd(with(dad, 7, {254}), 40));
    EXPECT_FALSE(decode_nd(with(dad, 63, {6}), 40));
    for (size_t size = 0; size < dad.size(); ++size) EXPECT_FALSE(decode_nd(cut(dad, size), 40));
    for (const auto& packet : {neighbour("::", 135, "ff02::1"), neighbour("::", 135, "fe80::5", zeros(8)),
                               router_advertisement("2001:db8::1")})
        EXPECT_FALSE(decode_nd(without_type(packet), 40));
}

TEST(Frames, AProbeGoesToTheSolicitedNodeGroupAndIsNoDad) {
    const auto frame = neighbour_solicitation({mac(1), ip("fe80::1")}, ip("2001:db8::12:3456"));
    EXPECT_EQ(to_string(frame.destination), "33:33:ff:12:34:56");
    EXPECT_EQ(std::get<NeighbourSolicitation>(decode_nd(frame.payload, 40).value()).source, ip("fe80::1"));
    EXPECT_EQ(neighbour_solicitation({mac(1), ip("192.0.0.8")}, ip("192.0.2.5")).payload,
              without_type(arp(1, mac(1), "192.0.0.8", "192.0.2.5")));
    EXPECT_EQ(cut(encode(frame, {VlanId{5}, VlanId{6}}, EtherType::service_vlan), 22),
              ethernet(mac(1), tagged(5, tagged(6, be16(0x86dd)), 0x88a8), frame.destination));
}

TEST(Frames, ReportsFitTheMinimumMtu) {
    const std::vector groups(130, ip("ff02::1:ff00:1"));
    const auto reports = mld_reports(mac(1), groups, MldVersion::v2);
    ASSERT_EQ(reports.size(), 3U);
    EXPECT_LE(reports[0].payload.size(), 1280U);
    EXPECT_EQ(mld_reports(mac(1), groups, MldVersion::v1).size(), 130U);
}

TEST(Checksum, OnlyAnOffloadedOneIsFinished) {
    const auto pseudo = pseudo_header_sum(ip("fe80::1"), ip("ff02::1"), IpProtocol::udp, 11);
    const auto wrong = with(without_type(datagram("fe80::1", 9, {1, 2, 3})), 46, be16(0x1234));
    auto packet = wrong;
    finish_offloaded_checksum(packet);
    EXPECT_EQ(packet, wrong);
    packet = with(wrong, 46, be16(pseudo));
    finish_offloaded_checksum(packet);
    EXPECT_EQ(ones_complement_sum(ByteView(packet).subspan(40), pseudo), 0xffff);
}

}  // namespace
}  // namespace savi::test::net_test
