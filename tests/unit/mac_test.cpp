// Who gets a MAC that two ports want, and how long that takes.
#include <gtest/gtest.h>

#include "support/world.hpp"

namespace savi::test::mac_test {
namespace {

const std::string leased = "192.0.2.5";
const std::string own = "2001:db8:1::a";
const MacKey first{mac(1), VlanId::none, bridge};
/// Guest 1's MAC, on another port and on the trusted side.
const Anchor elsewhere{guest(2).port, {}, mac(1)};
const Anchor upstream{uplink, {}, mac(1)};

class Macs : public testing::Test, public World {
protected:
    Macs() { checks_macs = true; }

    void bring_up() {
        lease(guest(1), leased);
        claim(guest(1), own);
        pass(10s);
    }
    [[nodiscard]] IfIndex holder() const { return writer.macs.holder(first).value_or(MacHolder{}).port; }
};

TEST_F(Macs, ASilentHostsMacMovesWithItsBindingsInHalfASecond) {
    bring_up();
    EXPECT_FALSE(frame(elsewhere, leased));
    pass(499ms);
    EXPECT_EQ(fates(), "");
    pass(1ms);
    EXPECT_EQ(fates() + ", " + rows(leased) + ", " + rows(own), "pass, vnet2 dhcp bound, vnet2 slaac valid");
    EXPECT_FALSE(frame(guest(1)));
}

TEST_F(Macs, AnySignOfLifeKeepsIt) {
    bring_up();
    const std::vector<std::function<void()>> signs{[&] { answer(guest(1), leased); },
                                                   [&] { data(guest(1), own); }, [&] { frame(guest(1)); },
                                                   [&] { frame(upstream); }};
    for (const auto& sign : signs) {
        frame(elsewhere);
        pass(300ms);
        sign();
        pass(2s);
        EXPECT_EQ(fates(), "mac_conflict");
        EXPECT_EQ(holder(), guest(1).port);
    }
    EXPECT_EQ(alerted(AlertType::mac_conflict), signs.size());
}

TEST_F(Macs, AHostThatCannotBeAskedKeepsItForAWhileAndThenAges) {
    frame(guest(1));
    pass(29s);
    frame(elsewhere);
    EXPECT_EQ(fates(), "mac_conflict");
    pass(2s);
    frame(elsewhere);
    pass(500ms);
    EXPECT_EQ(fates(), "pass");
    pass(11min);
    EXPECT_TRUE(writer.macs.holders().empty() && engine.macs().all().empty());
}

TEST_F(Macs, AGuestThatMigratesInWaitsOnceForItsMacAndItsDormantLease) {
    bring_up();
    engine.topology.remove_port(guest(1).port, now);
    pass(1min);
    frame(upstream, leased);
    pass(1ms);
    frame(elsewhere, leased);
    pass(500ms);
    EXPECT_EQ(fates() + ", " + rows(leased), "pass, vnet2 dhcp bound");
    EXPECT_FALSE(writer.macs.upstream_host(first));
}

TEST_F(Macs, AClaimThatRunsBesideARefusedMacBindsNothing) {
    frame(upstream, "2001:db8:1::8");
    pass(1ms);
    frame(elsewhere, own);
    answer(upstream, "2001:db8:1::8");
    pass(3s);
    EXPECT_EQ(fates() + rows(own), "mac_conflict");
}

TEST_F(Macs, AHostOnTheTrustedSideIsAskedInItsOwnVlan) {
    frame({uplink, {VlanId{7}}, mac(1)}, leased);
    sent();
    frame({guest(2).port, {VlanId{9}}, mac(1)});
    ASSERT_FALSE(frames.empty());
    for (const auto& probe : frames) EXPECT_EQ(probe.vlan, Vlan{VlanId{7}});
}

TEST_F(Macs, NoPortKeepsAMacInAVlanThatItIsNotIn) {
    for (const auto& [number, vlan] : {std::pair(1, VlanId{7}), {2, VlanId{8}}}) {
        auto member = *engine.ports().find(guest(number).port);
        member.vlans = VlanMembership{vlan, {{vlan, vlan, true}}};
        put_port(member);
    }
    EXPECT_TRUE(frame({guest(2).port, {VlanId{7}}, mac(1)}));
    frame(guest(1));
    EXPECT_EQ(fates(), "pass");
}

TEST_F(Macs, OneThatWasSeenBeforeThePortJoinedItsBridgeIsNotTakenForItsOwnThere) {
    ASSERT_TRUE(writer.macs.write({.macs = {{{mac(1), VlanId::none, guest(1).port}, guest(1).port}}}));
    engine.learner.on_mac_seen(guest(1).port, first, now);
    flush_effects();
    EXPECT_TRUE(writer.macs.holders().empty() && engine.macs().all().empty());
}

TEST_F(Macs, ARouterKeepsItsMacWhileItIsDownForTwoHours) {
    enter(upstream, router_advertisement("::"), FrameVerdict::passes);  // from no address at which to ask it
    pass(119min);
    frame(elsewhere);
    pass(2min);
    frame(elsewhere);
    pass(1s);
    EXPECT_EQ(fates(), "mac_conflict, pass");
}

TEST_F(Macs, AnEchoFromTheUplinkTakesNothingButAReplyDoes) {
    bring_up();
    advertise(upstream, own);
    pass(5s);
    EXPECT_EQ(holder(), guest(1).port);
    frame(upstream, own);
    answer(upstream, own);
    pass(1s);  // the holder is probed too
    EXPECT_EQ(holder(), IfIndex::none);
    EXPECT_EQ(rows(leased) + rows(own), "");
}

TEST_F(Macs, ThePortOfAManualBindingTakesItsMacBackAtOnce) {
    manual(guest(1), leased);
    frame(elsewhere);
    pass(1s);
    lease(elsewhere, "192.0.2.6");
    ASSERT_EQ(holder(), guest(2).port);
    EXPECT_TRUE(frame(guest(1)));
    EXPECT_EQ(holder(), guest(1).port);
    EXPECT_FALSE(data(elsewhere, "192.0.2.6"));
}

TEST_F(Macs, AtTheLimitOnlyALongSilenceMakesRoom) {
    configure("[[port]]\nname = 'vnet1'\nmax_macs = 1");
    bring_up();
    const Anchor second{guest(1).port, {}, mac(0x77)};
    for (const auto wait : {1s, 60s}) {
        pass(wait);
        EXPECT_FALSE(frame(second));
        pass(1s);
    }
    EXPECT_TRUE(frame(second));
    EXPECT_EQ(rows(leased), "");
}

TEST_F(Macs, AGuestThatComesBackOnANameInUseByAStrangerFindsItsLease) {
    bring_up();
    engine.topology.remove_port(guest(1).port, now);
    put_port(port(IfIndex{4}, "vnet1"));
    EXPECT_EQ(rows(leased), "vnet1 dhcp bound");
    EXPECT_FALSE(data({IfIndex{4}, {}, mac(0x66)}, leased));
    EXPECT_EQ(rows(leased) + rows(own), "");
    data(elsewhere, leased);
    answer(elsewhere, leased);
    pass(1s);
    EXPECT_EQ(rows(leased), "vnet2 dhcp bound");
}

}  // namespace
}  // namespace savi::test::mac_test
