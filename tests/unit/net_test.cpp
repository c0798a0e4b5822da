// Addresses, text, files, and the frames that savid builds.
#include <gtest/gtest.h>

#include "net/checksum.hpp"
#include "net/frames.hpp"
#include "support/packets.hpp"
#include "util/files.hpp"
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
    EXPECT_EQ(printable("\x7f\xed\xa0\x80\xf4\x90\x80\x80"), R"(\x7f\xed\xa0\x80\xf4\x90\x80\x80)");
    EXPECT_EQ(printable("\u2028\u00a0\U0001f600\xe2\x82"), "\\xe2\\x80\\xa8\u00a0\U0001f600\\xe2\\x82");
}

TEST(Text, AFileIsUtf8OrUtf16WithItsMark) {
    for (const auto content :
         {"x\ny"sv, "\xef\xbb\xbfx\r\ny"sv, "x\ry"sv, "\xff\xfex\0\r\0\n\0y\0"sv, "\xfe\xff\0x\0\n\0y"sv})
        EXPECT_EQ(decode_text_file(content), "x\ny");
    EXPECT_EQ(decode_text_file(""), "");
    for (const auto& [content, cause] : {std::pair("x\r\n\xfc"sv, "line 2 is not valid UTF-8"),
                                         {"\xff\xfex\0y"sv, "line 1 is not valid UTF-16"},
                                         {"x\0\n\0y\0"sv, "line 1 has a zero byte"},
                                         {"\xff\xfe\0\0x\0\0\0"sv, "line 1 has a zero byte"}}) {
        const auto text = decode_text_file(content);
        ASSERT_FALSE(text) << cause;
        EXPECT_TRUE(text.error().starts_with(cause) && text.error().ends_with("save the file as UTF-8"))
            << text.error();
    }
}

TEST(Files, AWriteReplacesTheWholeFileOrNothing) {
    const std::filesystem::path directory = testing::TempDir() + "savi-write-" + std::to_string(getpid());
    const auto file = directory / "file";
    EXPECT_TRUE(write_file(file, "x").error().ends_with("file: No such file or directory"));
    std::filesystem::create_directories(directory / "occupied");
    ASSERT_TRUE(write_file(file, "earlier") && write_file(file, "later", 0600));
    EXPECT_EQ(read_file(file, 1), "later");
    EXPECT_EQ(std::filesystem::status(file).permissions(), std::filesystem::perms{0600});
    EXPECT_FALSE(write_file(directory / "occupied", "x"));
    EXPECT_EQ(std::filesystem::remove_all(directory), 3U);  // no draft is left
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
