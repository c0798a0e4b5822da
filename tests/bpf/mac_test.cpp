// Source MACs and BPDUs, on the fast path and on the full one.
#include "kernel/maps/mac_maps.hpp"
#include "rig.hpp"

namespace savi::test::mac_test {
namespace {

Bytes not_ip() {
    return be16(0x88b5) + zeros(46);
}

class SourceMacs : public Rig {
protected:
    void SetUp() override {
        port.policy.mac_guard = true;
        Rig::SetUp();
    }
    [[nodiscard]] MacKey key(int number, VlanId vlan = VlanId::none) const {
        return {mac(number), vlan, port.bridge};
    }
    void write(const Effects& effects) const { ASSERT_TRUE(macs.write(effects)); }

    MacMaps macs{programs()};
};
ON_BOTH_HOOKS(SourceMacs);

TEST_P(SourceMacs, AFreeOneIsLearnedAndReportedOnce) {
    for (int i = 0; i < 3; ++i) EXPECT_EQ(counted_as(ethernet(mac(0x41), not_ip())), "pass");
    EXPECT_EQ(macs.holder(key(0x41)).value().port, loopback);
    EXPECT_GT(macs.holder(key(0x41)).value().seen, BootClock::now() - std::chrono::minutes(1));
    EXPECT_EQ(punts(true), std::vector{PacketEventKind::mac});
}

TEST_P(SourceMacs, AnothersIsDroppedInAFrameOfAnyKindUnlessItIsAllowed) {
    write(
        {.macs = {{key(0x42), IfIndex{7}}},
         .fixed_macs = {{{mac(0x43), port.bridge}, {.reserved = true}}, {{mac(0x44)}, {.reserved = true}}}});
    macs.add_upstream(key(0x45), IfIndex{9}, std::nullopt);
    bind("203.0.113.0/24", {});
    for (const int number : {0x42, 0x43, 0x44, 0x45}) {
        const std::vector frames{not_ip(),
                                 tagged(10, not_ip()),
                                 datagram("192.0.2.202"),
                                 datagram("203.0.113.9"),
                                 arp(1, mac(number), "0.0.0.0"),
                                 snap(datagram("192.0.2.202"))};
        for (const auto& frame : frames)
            EXPECT_EQ(counted_as(ethernet(mac(number), frame)), "mac_conflict") << number;
        write({.fixed_macs = {{{mac(number), loopback}, {.allowed = true}}}});
        for (const auto& frame : frames)
            EXPECT_EQ(counted_as(ethernet(mac(number), frame)), "pass") << number;
    }
}

TEST_P(SourceMacs, ABoundSourceNeedsNoLookupOfItsMac) {
    EXPECT_EQ(counted_as(ethernet(mac(1), datagram(own4))), "pass");
    EXPECT_EQ(counted_as(ethernet(mac(1), datagram("2001:db8:100::1"))), "pass");
    EXPECT_FALSE(macs.holder(key(1)));
}

TEST_P(SourceMacs, APortThatValidatesOneIpVersionIsCheckedInTheOtherToo) {
    port.policy.ipv6.validating = false;
    configure();
    write({.macs = {{key(0x42), IfIndex{7}}}});
    EXPECT_EQ(counted_as(ethernet(mac(0x42), datagram(other6))), "mac_conflict");
    EXPECT_EQ(counted_as(ethernet(mac(0x41), datagram(other6))), "pass");
}

TEST_P(SourceMacs, TheVlanIsTheOneInWhichTheBridgeWouldLearn) {
    port.vlans = VlanMembership{.pvid = VlanId{5}};
    configure();
    write({.macs = {{key(0x42, VlanId{5}), IfIndex{7}}}});
    EXPECT_EQ(counted_as(ethernet(mac(0x42), tagged(10, not_ip()))), "pass");
    for (const auto& frame :
         {not_ip(), tagged(5, not_ip()), tagged(10, not_ip(), 0x88a8), tagged(0, tagged(10, not_ip()))})
        EXPECT_EQ(counted_as(ethernet(mac(0x42), frame)), "mac_conflict");
}

TEST_P(SourceMacs, NoTagThatTheBridgeIgnoresLeadsToABindingOfAnothersMac) {
    port.vlans = VlanMembership{.pvid = VlanId{5}};
    configure();
    macs.add_upstream(key(0x42, VlanId{10}), IfIndex{9}, std::nullopt);
    const auto probe = arp(1, mac(0x42), "0.0.0.0");
    EXPECT_EQ(counted_as(ethernet(mac(0x42), probe)), "pass");
    for (const auto& frame : {tagged(10, probe, 0x88a8), tagged(0, tagged(10, probe))})
        EXPECT_EQ(counted_as(ethernet(mac(0x42), frame)), "mac_conflict");
}

TEST_P(SourceMacs, NewOnesStopWhenTheQuotaIsUsed) {
    maps.set_mac_quota(loopback, 2);
    std::string fates;
    for (const int number : {0x51, 0x52, 0x53, 0x51})
        fates += counted_as(ethernet(mac(number), not_ip())) + " ";
    EXPECT_EQ(fates, "pass pass mac_limit pass ");
}

TEST_P(SourceMacs, ATrustedPortNotesItsHostsWithTheirOwnAddresses) {
    port.policy.ipv4 = port.policy.ipv6 = {.trust = true};
    configure();
    const auto hear = [&](const Bytes& frame) {
        EXPECT_FALSE(drops(ethernet(mac(0x61), frame)));
        return macs.upstream_host(key(0x61)).value();
    };
    EXPECT_EQ(hear(datagram("8.8.8.8")).addresses, std::vector{ip("8.8.8.8")});
    EXPECT_EQ(hear(arp(1, mac(0x61), "192.0.2.1")).addresses, std::vector{ip("192.0.2.1")});
    EXPECT_EQ(hear(tagged(0, datagram("8.8.8.8"))).addresses, std::vector{ip("192.0.2.1")});
    EXPECT_EQ(hear(not_ip()).served, Time::min());
    EXPECT_NE(hear(router_advertisement("fe80::1")).served, Time::min());
}

TEST_P(SourceMacs, BpdusPassWithAReportOrAreBlocked) {
    const auto bpdu = be16(38) + Bytes{0x42, 0x42, 3} + zeros(43);
    const MacAddress group{{1, 0x80, 0xc2, 0, 0, 0}};
    EXPECT_EQ(counted_as(ethernet(mac(1), bpdu, group)), "pass");
    EXPECT_EQ(punts(), std::vector{PacketEventKind::bpdu});
    port.policy.block_bpdu = true;
    configure();
    for (const auto& frame : {bpdu, tagged(10, bpdu)})
        EXPECT_EQ(counted_as(ethernet(mac(1), frame, group)), "bpdu");
    EXPECT_EQ(counted_as(ethernet(mac(1), bpdu)), "pass");
}

}  // namespace
}  // namespace savi::test::mac_test
