// RFC 8074, and bindings whose port changes.
#include <gtest/gtest.h>

#include "support/world.hpp"

namespace savi::test::arbiter_test {
namespace {

const std::string a = "2001:db8:1::5";

struct Mix : testing::Test, World {};

TEST_F(Mix, ManualDisplacesAndExcludesTheLearned) {
    claim(guest(1), a);
    manual(guest(2), a);
    claim(guest(1), a);
    lease(guest(3), a);
    EXPECT_EQ(rows(a), "vnet2 manual bound");
}

TEST_F(Mix, AManualAddressMayFloat) {
    lease(guest(1), a);
    manual(guest(1), a);
    manual(guest(2), a);
    EXPECT_EQ(rows(a), "vnet1 manual bound, vnet2 manual bound, vnet1 dhcp bound");
}

TEST_F(Mix, EqualRanksAreFirstCome) {
    claim(guest(1), a);
    lease(guest(2), a);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
    lease(guest(2), "2001:db8:1::6", 1h, 2);
    claim(guest(1), "2001:db8:1::6");
    EXPECT_EQ(rows("2001:db8:1::6"), "vnet2 dhcp bound");
}

TEST_F(Mix, ATentativeClaimDoesNotBeatALease) {
    dad(guest(1), a);
    lease(guest(2), a);
    pass(1s);
    EXPECT_EQ(rows(a), "vnet2 dhcp bound");
}

TEST_F(Mix, TheLowerRankWins) {
    configure("[method.slaac]\nrank = 3");
    claim(guest(1), a);
    lease(guest(2), a);
    EXPECT_EQ(rows(a), "vnet2 dhcp bound");
    configure("[method.slaac]\nrank = 1");
    claim(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(Mix, AnOutrankedManualBindingWaits) {
    configure("[method.manual]\nrank = 9");
    manual(guest(1), a);
    lease(guest(2), a);
    EXPECT_EQ(rows(a), "vnet1 manual no_bind, vnet2 dhcp bound");
    pass(2h);
    EXPECT_EQ(rows(a), "vnet1 manual bound");
}

TEST_F(Mix, NoFirstComeBindingOutlivesALease) {
    claim(guest(1), a);
    lease(guest(1), a);
    claim(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 dhcp bound");
    pass(1h + 2min);
    for (int i = 0; i < 10; ++i) {
        EXPECT_FALSE(data(guest(1), a));
        pass(30min);
    }
    lease(guest(1), a);
    EXPECT_TRUE(data(guest(1), a));
}

TEST_F(Mix, NobodyElseAssignsItselfAnAddressInABoundPrefix) {
    claim(guest(2), a);
    manual(guest(1), "::/0");
    manual(guest(1), "2001:db8:1::/64");
    claim(guest(2), a);
    claim(guest(1), a);
    claim(guest(2), "fe80::2");
    EXPECT_EQ(rows(a) + rows("fe80::2"), "vnet2 slaac valid");
}

TEST_F(Mix, APreferredAnchorIsDefendedEvenWhileItIsAway) {
    configure("[[preference]]\nprefix = '2001:db8:1::/120'\nport = 'vnet1'");
    dad(guest(2), a);
    dad(router(), a);
    EXPECT_EQ(rows(a) + sent(), "vnet2 NA, up0 NA");
    pass(2s);
    lease(guest(2), a);
    claim(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
    dad(guest(2), a);
    EXPECT_EQ(sent(), "vnet1 NS");  // the owner is asked
}

TEST_F(Mix, APreferredMethodKeepsSquattersOutOfThePool) {
    claim(guest(2), a);
    configure(
        "[[preference]]\nprefix = '2001:db8:1::/120'\nmethod = 'dhcp'\n"
        "[[preference]]\nprefix = '2001:db8:1::7'\nmac = '02:00:00:00:00:03'");
    EXPECT_EQ(rows(a), "");
    dad(guest(2), a);
    dad(router(), a);  // a DHCP client behind another device
    EXPECT_EQ(sent(), "vnet2 NA");
    lease(guest(1), a);
    dad(guest(1), a);
    EXPECT_EQ(rows(a) + sent(), "vnet1 dhcp bound");
    claim(guest(3), "2001:db8:1::7");
    EXPECT_EQ(rows("2001:db8:1::7"), "vnet3 slaac valid");
}

TEST_F(Mix, AMethodIsTurnedOffForOneFamily) {
    lease(guest(1), a);
    lease(guest(1), "192.0.2.5");
    manual(guest(2), "192.0.2.6");
    claim(guest(1), "fe80::1");
    configure("[method]\ndhcp.ipv6.enabled = false\nmanual.ipv4.enabled = false\nslaac.enabled = false");
    claim(guest(1), "fe80::1");
    EXPECT_EQ(rows(a) + rows("fe80::1") + rows("192.0.2.5"), "vnet1 dhcp bound");
    EXPECT_EQ(rows("192.0.2.6"), "vnet2 manual no_bind");
    configure("");
    EXPECT_EQ(rows("192.0.2.6"), "vnet2 manual bound");
}

TEST_F(Mix, BindingsFollowARenameButNotAMoveToAnotherBridge) {
    lease(guest(1), a);
    auto changed = port(guest(1).port, "tap1");
    put_port(changed);
    EXPECT_EQ(rows(a), "tap1 dhcp bound");
    EXPECT_EQ(stored.begin()->first.first, "tap1");
    changed.bridge = IfIndex{11};
    changed.bridge_name = "br1";
    put_port(changed);
    EXPECT_EQ(rows(a), "");
    pass(1h);
    EXPECT_EQ(engine.dormant().dormant_lease_count(), 1U);
    pass(2min);
    EXPECT_TRUE(stored.empty());
}

TEST_F(Mix, ABindingWaitsWhileItsPortPassesThroughAnotherLink) {
    lease(guest(1), a);
    engine.topology.remove_port(guest(1).port, now);
    auto routed = port(IfIndex{20}, "vnet1");
    routed.bridge = routed.index;
    routed.bridge_name = routed.name;
    put_port(routed);
    EXPECT_EQ(rows(a), "");
    put_port(port(routed.index, "vnet1"));
    EXPECT_EQ(rows(a), "vnet1 dhcp bound");
}

TEST_F(Mix, ManualBindingsOfAbsentPortsKeepTheirRoom) {
    configure("[daemon]\ncapacity = 3\n[[binding]]\nport = 'later'\naddress = '192.0.2.1'");
    manual(guest(3), "192.0.2.2");
    engine.topology.remove_port(guest(3).port, now);
    lease(guest(1), "192.0.2.3");
    lease(guest(1), "192.0.2.4");
    EXPECT_EQ(engine.table().count(), 1U);
}

TEST_F(Mix, ARestoredBindingNeedsOnlyRoomAndKeepsItsPlaceInLine) {
    configure("[daemon]\ncapacity = 7\n[method.manual]\nrank = 2");
    manual(guest(2), "192.0.2.1");
    for (int i = 1; i <= 6; ++i)
        engine.admin.restore(
            {"vnet1", "br0",
             make_binding(prefix("192.0.2." + std::to_string(i)), Method::dhcp, guest(1), {}, now - 1h)},
            now);
    EXPECT_EQ(engine.table().count(), 7U);
    EXPECT_EQ(rows("192.0.2.1"), "vnet2 manual no_bind, vnet1 dhcp bound");
}

TEST_F(Mix, BindingsWaitAWhileForAPortThatHasGone) {
    lease(guest(1), a);
    manual(guest(1), "192.0.2.5");
    for (const auto& [away, expected] : {std::pair(29s, "vnet1 dhcp bound"), std::pair(30s, "")}) {
        engine.topology.remove_port(engine.ports().find("vnet1")->index, now);
        EXPECT_EQ(engine.table().count(), 0U);
        pass(away);
        put_port(port(IfIndex{static_cast<uint32_t>(away.count())}, "vnet1"));
        EXPECT_EQ(rows(a), expected);
        EXPECT_EQ(rows("192.0.2.5"), "vnet1 manual bound");
    }
}

TEST_F(Mix, AReturningPortDoesNotTakeBackWhatAnotherHasBound) {
    lease(guest(1), a);
    engine.topology.remove_port(guest(1).port, now);
    lease(guest(2), a);
    put_port(port(guest(1).port, "vnet1"));
    EXPECT_EQ(rows(a), "vnet2 dhcp bound");
}

}  // namespace
}  // namespace savi::test::arbiter_test
