// RFC 6620. Each fixture starts in one state of section 3.2.3, with guest 1 as P and guest 2 as P'.
#include <gtest/gtest.h>

#include "support/world.hpp"

namespace savi::test::first_come_test {
namespace {

const std::string a = "2001:db8:1::5";

struct NoBind : testing::Test, World {};

TEST_F(NoBind, DadIsRepeatedInwardAndThenValid) {
    dad(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac tentative");
    EXPECT_EQ(frames.at(1).frame.source, mac(0xb0));
    EXPECT_EQ(sent(true), "up0 MLD, up0 NS, br0 in NS");
    pass(249ms);
    EXPECT_EQ(sent(), "");
    pass(1ms);
    EXPECT_EQ(sent(), "up0 NS");
    pass(849ms);
    EXPECT_EQ(rows(a), "vnet1 slaac tentative") << "a proxy may take a second to answer";
    pass(1ms);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
    EXPECT_EQ(row(a).expires, now + 5min);
}

TEST_F(NoBind, DataIsProbedForTwiceAndThenSentOn) {
    EXPECT_FALSE(data(guest(1), a));
    pass(1099ms);
    EXPECT_EQ(sent(true), "up0 MLD, up0 NS, br0 in NS, up0 RS, br0 in RS, up0 NS, br0 in NS");
    pass(1ms);
    EXPECT_EQ(sent(), "vnet1 NS, vnet1 in data");
    EXPECT_EQ(fates(), "pass");
    EXPECT_TRUE(data(guest(1), a));
}

TEST_F(NoBind, TrustedDadAndAdvertisementsBindNothing) {
    dad(router(), a);
    advertise(router(), a);
    answer(guest(1), a);
    EXPECT_EQ(rows(a) + sent(), "");
}

TEST_F(NoBind, AnUnsolicitedAdvertisementClaimsItsTarget) {
    advertise(guest(1), a);
    pass(1100ms);
    EXPECT_EQ(rows(a) + ", " + fates(), "vnet1 slaac valid, pass");
}

TEST_F(NoBind, ATrustedHostThatIsStillInDadIsAskedAgainAfterIt) {
    dad(router(), a);
    data(guest(1), a);
    pass(1249ms);
    EXPECT_EQ(rows(a), "vnet1 slaac tentative");
    sent();
    pass(1ms);
    EXPECT_EQ(sent(), "up0 NS");
    answer(router(), a);
    EXPECT_EQ(rows(a) + fates(), "unbound_source");
}

TEST_F(NoBind, OffLinkSourcesNeverBind) {
    for (const auto* address : {"2001:db8:2::5", "ff02::1", "::1", "fe80:1::5"}) {
        data(guest(1), address);
        claim(guest(1), address);
        EXPECT_EQ(rows(address), "");
    }
}

TEST_F(NoBind, PrefixesComeFromTrustedRoutersForTheirLifetimes) {
    const auto advertisement = [](Duration lifetime) {
        return RouterAdvertisement{
            {ip("fe80::9")}, 30min, {{prefix("2001:db8:2::/64"), lifetime, true, false}}};
    };
    const auto binds = [&](const std::string& address) {
        claim(guest(1), address);
        return !rows(address).empty();
    };
    nd(guest(2), advertisement(1min));
    nd({uplink, Vlan{VlanId{5}}, mac(9)}, advertisement(1min));
    EXPECT_FALSE(binds("2001:db8:2::1"));
    nd(router(), advertisement(1min));
    EXPECT_TRUE(binds("2001:db8:2::2"));
    pass(1min);
    EXPECT_FALSE(binds("2001:db8:2::3"));
    nd({bridge, {}, mac(0xb0)}, advertisement(forever));
    EXPECT_TRUE(binds("2001:db8:2::4"));
    nd(router(), advertisement(0s));
    EXPECT_FALSE(binds("2001:db8:2::5"));
}

TEST_F(NoBind, APrefixForAutoconfigurationIsOnLink) {
    nd(router(), RouterAdvertisement{{ip("fe80::9")},
                                     30min,
                                     {{prefix("2001:db8:2::/64"), 1h, false, true},
                                      {prefix("2001:db8:3::/64"), 1h, false, false}}});
    for (const auto* address : {"2001:db8:2::1", "2001:db8:3::1"}) claim(guest(1), address);
    EXPECT_EQ(rows("2001:db8:2::1"), "vnet1 slaac valid");
    EXPECT_EQ(rows("2001:db8:3::1"), "");
}

TEST_F(NoBind, RoutersAreSolicitedAtStartAndRarelyAfter) {
    pass(1min);
    EXPECT_EQ(sent(true), "up0 RS, br0 in RS, up0 RS, br0 in RS, up0 RS, br0 in RS");
    pass(1min);
    for (int i = 0; i < 30; ++i) {
        data(guest(1), "2001:db8:2::5");
        pass(1s);
    }
    // The others ask the guest whether it has the address, which might be leased.
    EXPECT_EQ(std::ranges::count_if(frames, [](const auto& each) { return each.port != guest(1).port; }), 6);
}

TEST_F(NoBind, AGuestGetsNoMoreSolicitationsByVaryingItsVlan) {
    pass(2min);
    frames.clear();
    for (uint16_t id = 1; id < 500; ++id) {
        data({guest(1).port, Vlan{VlanId{id}}, mac(1)}, "2001:db8:2::5");
        pass(100ms);
    }
    EXPECT_EQ(std::ranges::count(frames, uplink, &Transmission::port), 3);
}

TEST_F(NoBind, AWithdrawnPrefixLastsAsLongAsHostsKeepItsAddresses) {
    for (const auto lifetime : {24h, 0h})
        nd(router(),
           RouterAdvertisement{{ip("fe80::9")}, 30min, {{prefix("2001:db8:2::/64"), lifetime, true, true}}});
    pass(119min);
    claim(guest(1), "2001:db8:2::1");
    pass(1min);
    claim(guest(1), "2001:db8:2::2");
    EXPECT_EQ(rows("2001:db8:2::1") + rows("2001:db8:2::2"), "vnet1 slaac valid");
}

TEST_F(NoBind, AddressesOfTheRouterAndTheHostNeverBind) {
    claim(guest(1), "fe80::9");
    claim(guest(1), a);
    nd(router(), RouterAdvertisement{{ip("fe80::9")}, 0s, {}});
    engine.topology.set_host_addresses(
        {{ip(a), IfIndex{77}}, {ip("fe80::b"), bridge}, {ip("fe80::c"), IfIndex{77}}});
    for (const auto* address : {"fe80::9", "2001:db8:1::5", "fe80::b"}) {
        EXPECT_EQ(rows(address), "");
        claim(guest(1), address);
        EXPECT_EQ(rows(address), "");
    }
    claim(guest(1), "fe80::c");
    EXPECT_EQ(rows("fe80::c"), "vnet1 slaac valid");
}

TEST_F(NoBind, DadThatWaitedWhileSavidWasDownIsIgnored) {
    engine.learner.on_nd({guest(1), now - 5s, Path::port, {}, ip("::")}, ConflictCheck{ip(a)}, now);
    EXPECT_EQ(rows(a), "");
}

TEST_F(NoBind, TheConstantsCanBeSet) {
    configure("[timing]\ntent_lt_ms = 100\nt_wait_ms = 30\nproxy_wait_ms = 0\ndefault_lt = 7");
    dad(guest(1), a);
    pass(30ms);
    EXPECT_EQ(sent(), "up0 NS, up0 NS");
    pass(70ms);
    EXPECT_EQ(row(a).expires, now + 7s);
}

TEST_F(NoBind, APortThatInventsAddressesReachesOnlyItsOwnLimit) {
    configure("[[port]]\nname = 'vnet*'\nmax_bindings = 5");
    for (int i = 100; i < 200; ++i) dad(guest(2), "2001:db8:1::" + std::to_string(i));
    EXPECT_EQ(engine.table().count(), 5U);
    EXPECT_EQ(alerted(AlertType::port_full), 95U);
    claim(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(NoBind, EveryPortKeepsRoomForFourInAFullTable) {
    configure("[daemon]\ncapacity = 20");
    for (const int number : {2, 1, 3})
        for (int i = 100; i < 130; ++i)
            dad(guest(number), "2001:db8:1::" + std::to_string(number * 1000 + i));
    EXPECT_EQ(engine.table().count(guest(2).port, Family::ipv6), 12U);
    EXPECT_EQ(engine.table().count(guest(1).port, Family::ipv6), 4U);
    EXPECT_EQ(engine.table().count(guest(3).port, Family::ipv6), 4U);
}

struct Tentative : NoBind {
    Tentative() {
        data(guest(1), a);
        pass(900ms);
        frames.clear();
    }
};

TEST_F(Tentative, TrustedAdvertisementEndsItAndItsHeldFrames) {
    answer(router(), a, false);
    EXPECT_EQ(fates(), "unbound_source");
    pass(1s);
    EXPECT_EQ(rows(a) + sent(), "");
    EXPECT_EQ(alerted(AlertType::spoofing), 1U);
}

TEST_F(Tentative, ARouterThatAnswersForAVirtualMacWhichPHasCopiedEndsIt) {
    nd(router(), NeighbourAdvertisement{ip(a), mac(1)});
    EXPECT_EQ(rows(a), "");
}

TEST_F(Tentative, ALaterTrustedDadIsOpposedOnceTheClaimantAnswers) {
    dad(router(), a);
    EXPECT_EQ(sent().find("NA"), std::string::npos);
    pass(600ms);
    sent();
    answer(guest(1), a);
    EXPECT_EQ(sent(), "up0 NA");
    pass(10s);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(Tentative, AClaimantThatNeverAnswersGivesWayToALaterTrustedDad) {
    dad(router(), a);
    pass(10s);
    EXPECT_EQ(rows(a), "");
    EXPECT_EQ(sent().find("NA"), std::string::npos);
}

TEST_F(Tentative, EchoesOfProbesAndOfAnyGuestsDadChangeNothing) {
    dad({uplink, {}, mac(0xb0)}, a);
    for (const int number : {1, 2}) {
        dad(guest(number), a);
        dad({uplink, {}, mac(number)}, a);
    }
    pass(200ms);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(Tentative, AnotherSavidIsToldThatItCameSecond) {
    nd(router(), NeighbourSolicitation{ip(a), ip("fe80::5a71:1:2:3")});
    nd(router(), NeighbourSolicitation{ip(a), engine.prober().address(Family::ipv6)});
    EXPECT_EQ(rows(a) + ", " + sent(), "vnet1 slaac tentative, up0 NA");
}

TEST_F(Tentative, AdvertisementsAndDataFromOthersAreDiscarded) {
    advertise(guest(2), a);
    data(guest(2), a);
    EXPECT_EQ(rows(a), "vnet1 slaac tentative");
    pass(200ms);
    EXPECT_EQ(fates(), "nd_target, unbound_source, pass");
}

TEST_F(Tentative, DataFromPIsHeldWithinALimit) {
    for (int i = 0; i < 100; ++i) EXPECT_FALSE(data(guest(1), a));
    pass(200ms);
    EXPECT_EQ(std::ranges::count(held_fates, "pass"), HeldFrames::most_per_address);
    EXPECT_EQ(held_fates.size(), 101U);
}

TEST_F(Tentative, DadFromAnotherPortIsAnsweredAndTakesNothing) {
    dad(guest(2), a);
    EXPECT_EQ(sent(), "vnet2 NA");
    pass(200ms);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

struct Valid : NoBind {
    Valid() {
        pass(1min);
        claim(guest(1), a);
    }
};

TEST_F(Valid, DataFromPKeepsItForADayWithoutAProbe) {
    for (int i = 0; i < 360; ++i) {
        ASSERT_TRUE(data(guest(1), a));
        pass(4min);
    }
    EXPECT_EQ(sent(), "");
}

TEST_F(Valid, TrustedDadTestsP) {
    dad(router(), a);
    EXPECT_EQ(rows(a), "vnet1 slaac testing_tp_lt");
    EXPECT_EQ(row(a).expires, now + 500ms);
}

TEST_F(Valid, DataOrAnAdvertisementFromAnotherPortTestsPTwiceAndAsksUpstream) {
    for (const bool by_data : {true, false}) {
        by_data ? void(data(guest(2), a)) : advertise(guest(2), a);
        EXPECT_EQ(rows(a), "vnet1 slaac testing_vp");
        EXPECT_EQ(frames.front().frame.destination, mac(1));
        pass(250ms);
        EXPECT_EQ(sent(), "vnet1 NS, up0 NS, vnet1 NS, up0 NS");
        by_data ? answer(guest(1), a) : answer(router(), a);
        pass(1s);
        EXPECT_EQ(rows(a), "vnet1 slaac valid");
    }
}

TEST_F(Valid, DadIsAnsweredForPOnceThatHasShownItself) {
    dad(guest(2), a);
    dad(router(), a);
    sent();
    answer(guest(1), a);
    EXPECT_EQ(sent(), "vnet2 NA, up0 NA");
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(Valid, AFloodOfClaimsDrawsFewProbes) {
    for (int i = 0; i < 100; ++i) {
        data(guest(2), a);
        pass(10ms);
        if (std::ranges::count(std::exchange(frames, {}), guest(1).port, &Transmission::port) == 0) continue;
        answer(guest(1), a);
    }
    EXPECT_EQ(rows(a), "vnet1 slaac testing_vp");
    EXPECT_LE(alerted(AlertType::spoofing), 11U);
}

TEST_F(Valid, PIsAskedAgainWhenItsLinkHasJustComeUp) {
    for (const bool up : {false, true}) {
        auto changed = port(guest(1).port, "vnet1");
        changed.up = up;
        put_port(changed);
    }
    data(guest(2), a);
    pass(2250ms);
    EXPECT_EQ(rows(a), "vnet1 slaac testing_vp");
    answer(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(NoBind, OnlyAHostThatHasShownItselfToBeNoProxyIsGivenLessThanASecond) {
    for (const bool proxy : {true, false}) {
        const std::string address = proxy ? "2001:db8:1::6" : "2001:db8:1::7";
        data(guest(1), address);
        pass(1100ms);
        answer(guest(1), address, !proxy);
        pass(5s);
        advertise(guest(2), address);
        pass(500ms);
        EXPECT_EQ(rows(address), proxy ? "vnet1 slaac testing_vp" : "vnet2 slaac valid");
    }
}

TEST_F(NoBind, AProbeCarriesTheTagsThatTheOwnersPortCarries) {
    const auto probes_for = [&](const Anchor& owner, const std::string& address) {
        claim(owner, address);
        pass(5s);
        frames.clear();
        dad({uplink, engine.ports().find(owner.port)->link_of(owner.vlan).vlan, mac(9)}, address);
        std::set<std::pair<VlanId, EtherType>> tags;
        for (const auto& each : frames) tags.emplace(each.vlan.outer, each.outer_tag);
        return tags;
    };
    const std::pair customer(VlanId{5}, EtherType::customer_vlan);
    EXPECT_EQ(probes_for({guest(1).port, Vlan{VlanId{5}}, mac(1)}, a),
              (std::set{customer, {VlanId{5}, EtherType::service_vlan}}));
    auto tagging = port(guest(2).port, "vnet2");
    tagging.vlans = {VlanId{5}, {{VlanId{5}, VlanId{5}, false}}};
    put_port(tagging);
    EXPECT_EQ(probes_for(guest(2), "2001:db8:1::6"), std::set{customer});
}

TEST_F(Valid, AnotherMacOnTheSamePortIsAnotherAnchor) {
    const Anchor other{guest(1).port, {}, mac(7)};
    EXPECT_FALSE(data(other, a));
    pass(500ms);
    EXPECT_TRUE(data(other, a));
    EXPECT_FALSE(data(guest(1), a));
}

TEST_F(Valid, ExpiryTestsPTwice) {
    pass(row(a).expires - now + 250ms);
    EXPECT_EQ(rows(a), "vnet1 slaac testing_tp_lt");
    EXPECT_EQ(sent(), "vnet1 NS, vnet1 NS");
}

TEST_F(Valid, OtherSignalsChangeNothing) {
    dad(guest(1), a);
    advertise(guest(1), a);
    advertise(router(), a);
    EXPECT_EQ(rows(a) + sent(), "vnet1 slaac valid");
}

TEST_F(Valid, QueriesAreAnsweredInTheirVersionAndOnlyForOurGroups) {
    pass(1min);
    frames.clear();
    nd(router(), MldQuery{ip("ff02::1:ff00:77"), MldVersion::v2});
    pass(1s);
    EXPECT_EQ(sent(true), "");
    for (const auto& [version, type] : {std::pair(MldVersion::v2, 143), std::pair(MldVersion::v1, 131)}) {
        for (int i = 0; i < 50; ++i) nd(router(), MldQuery{ip("::"), version});
        pass(1s);
        EXPECT_EQ(frames.at(0).frame.payload.at(48), type);
        EXPECT_EQ(sent(true), "up0 MLD");
    }
}

struct TestingTpLt : Valid {
    TestingTpLt() { dad(router(), a); }
};

TEST_F(TestingTpLt, SilenceEndsIt) {
    pass(500ms);
    EXPECT_EQ(rows(a), "");
    EXPECT_TRUE(stored.empty());
}

TEST_F(TestingTpLt, AnAdvertisementFromPKeepsIt) {
    advertise(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
    EXPECT_EQ(row(a).expires, now + 5min);
}

TEST_F(TestingTpLt, DataFromPPassesAndKeepsIt) {
    EXPECT_TRUE(data(guest(1), a));
    pass(500ms);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(TestingTpLt, FurtherTrustedDadChangesNothing) {
    pass(400ms);
    dad(router(), a);
    EXPECT_EQ(rows(a), "vnet1 slaac testing_tp_lt");
    pass(100ms);
    EXPECT_EQ(rows(a), "");
}

TEST_F(TestingTpLt, DadFromAnotherPortMakesThatTheChallenger) {
    dad(guest(2), a);
    EXPECT_EQ(rows(a), "vnet1 slaac testing_vp");
    pass(1750ms);  // the trusted host is asked once its own DAD is over
    EXPECT_EQ(rows(a), "vnet2 slaac valid");
}

struct TestingVp : Valid {
    TestingVp() {
        data(guest(2), a);
        pass(300ms);
        frames.clear();
    }
};

TEST_F(TestingVp, SilenceMovesItWithTheHeldFrames) {
    EXPECT_FALSE(data(guest(3), a));
    pass(200ms);
    EXPECT_EQ(rows(a), "vnet2 slaac valid");
    EXPECT_EQ(sent(), "vnet2 NS, vnet2 in data");
}

TEST_F(TestingVp, AnAdvertisementFromPKeepsIt) {
    advertise(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
    pass(1s);
    EXPECT_EQ(sent(), "");
    EXPECT_EQ(alerted(AlertType::spoofing), 1U);
}

TEST_F(TestingVp, DataFromPPassesAndKeepsIt) {
    EXPECT_TRUE(data(guest(1), a));
    pass(200ms);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(TestingVp, TrustedDadDropsTheChallenger) {
    dad(router(), a);
    EXPECT_EQ(rows(a), "vnet1 slaac testing_tp_lt");
    pass(500ms);
    EXPECT_EQ(rows(a) + fates(), "unbound_source");
}

TEST_F(TestingVp, OnlyPItselfReplacesTheChallenger) {
    dad(guest(3), a);
    data({guest(3).port, {}, mac(1)}, a);
    dad(guest(2), a);
    pass(500ms);
    EXPECT_EQ(rows(a), "vnet3 slaac valid");
    EXPECT_EQ(row(a).mac(), mac(1));
}

TEST_F(TestingVp, AChallengerWhosePortHasGoneGetsNothing) {
    engine.topology.remove_port(guest(2).port, now);
    pass(200ms);
    EXPECT_EQ(rows(a), "");
}

}  // namespace
}  // namespace savi::test::first_come_test
