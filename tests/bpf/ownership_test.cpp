// The kernel's part in keeping a guest from what is a neighbour's: prefixes, multicast groups and DHCP.
#include "rig.hpp"

namespace savi::test::ownership_test {
namespace {

class Neighbours : public Rig {
protected:
    /// From the link-local address, with a router alert and a hop limit of 1.
    static Bytes mld(int type, int delay, std::string_view group, std::string_view to) {
        const auto message = Bytes{58, 0, 5, 2, 0, 0, 1, 0, static_cast<uint8_t>(type), 0, 0, 0} +
                             be16(delay) + zeros(2) + raw(group);
        return with(with(ipv6(own_local, 0, message), 9, {1}), 26, raw(to));
    }
    static Bytes igmp(int type, int code, std::string_view group, std::string_view to) {
        return with(
            ipv4(own4, 2, Bytes{static_cast<uint8_t>(type), static_cast<uint8_t>(code), 0, 0} + raw(group)),
            18, raw(to));
    }

    const MacAddress all_nodes{{0x33, 0x33, 0, 0, 0, 1}};
    const MacAddress broadcast{{0xff, 0xff, 0xff, 0xff, 0xff, 0xff}};
};

TEST_P(Neighbours, OnlyMulticastQueriesThatHostsAnswerPass) {
    const auto general = mld(130, 10000, "::", "ff02::1");
    const auto general4 = igmp(0x11, 100, "0.0.0.0", "224.0.0.1");
    const MacAddress all_hosts{{1, 0, 0x5e, 0, 0, 1}};
    EXPECT_EQ(counted_as(ethernet(mac(1), general, all_nodes)), "pass");
    EXPECT_EQ(counted_as(ethernet(mac(1), general4, all_hosts)), "pass");
    const std::vector<Bytes> bad{ethernet(mac(1), with(general, 9, {2}), all_nodes),
                                 ethernet(mac(1), with(general, 10, raw(own6)), all_nodes),
                                 ethernet(mac(1), with(general, 44, zeros(6)), all_nodes),
                                 ethernet(mac(1), general, broadcast),
                                 ethernet(mac(1), mld(130, 40000, "::", "ff02::1"), all_nodes),
                                 ethernet(mac(1), mld(130, 1, "ff02::1:ff00:20", "ff02::1"), all_nodes),
                                 ethernet(mac(1), mld(130, 1000, "ff02::1:ff00:20", "ff05::1"), all_nodes),
                                 ethernet(mac(1), general4, broadcast)};
    for (const auto& frame : bad) EXPECT_EQ(counted_as(frame), "bad_query") << &frame - bad.data();
    port.policy.ipv4 = port.policy.ipv6 = {.trust = true};
    configure();
    for (const auto& frame : bad) EXPECT_FALSE(drops(frame));
}

TEST_P(Neighbours, AnOldStyleReportMustBeOneThatTheBridgeKeepsFromOtherHosts) {
    const auto report = mld(131, 0, "ff02::1:ff00:20", "ff02::1:ff00:20");
    const auto report4 = igmp(0x16, 0, "239.1.1.1", "239.1.1.1");
    const MacAddress group{{0x33, 0x33, 0xff, 0, 0, 0x20}};
    EXPECT_EQ(counted_as(ethernet(mac(1), report, group)), "pass");
    EXPECT_EQ(counted_as(ethernet(mac(1), with(report, 10, raw("::")), group)), "pass");
    EXPECT_EQ(counted_as(ethernet(mac(1), report4, {{1, 0, 0x5e, 1, 1, 1}})), "pass");
    EXPECT_EQ(counted_as(ethernet(mac(1), report, broadcast)), "bad_query");
    EXPECT_EQ(counted_as(ethernet(mac(1), report4, broadcast)), "bad_query");
}

TEST_P(Neighbours, APrefixDoesNotCoverItsExclusions) {
    bind("198.51.100.0/25", {mac(1)});
    const auto from = [](std::string_view source) { return ethernet(mac(1), datagram(source)); };
    ASSERT_FALSE(drops(from("198.51.100.17")));
    const Exclusion taken{loopback, {}, prefix("198.51.100.16/28")};
    maps.put_exclusion(taken);
    ASSERT_TRUE(maps.put_binding(bindings.back(), EtherType::customer_vlan, true));
    bind("198.51.100.20/30", {mac(1)});
    EXPECT_EQ(counted_as(from("198.51.100.17")), "unbound_source");
    EXPECT_EQ(counted_as(ethernet(mac(1), arp(2, mac(1), "198.51.100.17"))), "arp_sender");
    EXPECT_FALSE(drops(from("198.51.100.21")) || drops(from("198.51.100.40")));
    maps.erase_exclusion(taken);
    EXPECT_FALSE(drops(from("198.51.100.17")));
}

TEST_P(Neighbours, WhatOnlyARelayMaySendIsHeldForScreening) {
    const std::vector<Bytes> relayed{
        ethernet(mac(1), ipv4(own4, 17, udp(67, 67, Bootp{.relay = own4, .options = type4(1)}.bytes()))),
        ethernet(mac(1),
                 ipv4(own4, 17, udp(68, 67, Bootp{.options = type4(1) + option4(82, {1, 1, 7})}.bytes()))),
        ethernet(mac(1), ipv6(own_local, 17, udp(546, 547, dhcp6(1, option6(18, {7})))))};
    for (const auto& frame : relayed) EXPECT_EQ(counted_as(frame), "dhcp_unscreened");
    port.policy.ipv4.dhcp_trust = port.policy.ipv6.dhcp_trust = true;
    configure();
    for (const auto& frame : relayed) EXPECT_FALSE(drops(frame));
}

ON_BOTH_HOOKS(Neighbours);

}  // namespace
}  // namespace savi::test::ownership_test
