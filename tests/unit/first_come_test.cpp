// RFC 6620. Each fixture starts in one state of section 3.2.3, with guest 1 as P and guest 2 as P'.
#include <gtest/gtest.h>

#include "support/world.hpp"

namespace savi::test {
namespace {

const std::string a = "2001:db8:1::5";

struct NoBind : testing::Test, World {};

TEST_F(NoBind, DadIsRepeatedInwardAndThenValid) {
    dad(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac tentative");
    EXPECT_EQ(sent(true), "up0 MLD");
    pass(249ms);
    EXPECT_EQ(sent(), "");
    pass(1ms);
    EXPECT_EQ(sent(), "up0 NS");
    pass(250ms);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
    EXPECT_EQ(row(a).expires, now + 5min);
}

TEST_F(NoBind, DataIsProbedForTwiceAndThenSentOn) {
    EXPECT_FALSE(data(guest(1), a));
    pass(499ms);
    EXPECT_EQ(sent(true), "up0 MLD, up0 NS, br0 in NS, up0 RS, br0 in RS, up0 NS, br0 in NS");
    pass(1ms);
    EXPECT_EQ(sent(), "vnet1 in data");
    EXPECT_TRUE(data(guest(1), a));
}

TEST_F(NoBind, TrustedDadAndAdvertisementsBindNothing) {
    dad(router(), a);
    advertise(router(), a);
    advertise(guest(1), a);
    EXPECT_EQ(rows(a) + sent(), "");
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

TEST_F(NoBind, RoutersAreSolicitedAtStartAndRarelyAfter) {
    pass(1min);
    EXPECT_EQ(sent(true), "up0 RS, br0 in RS, up0 RS, br0 in RS, up0 RS, br0 in RS");
    pass(1min);
    for (int i = 0; i < 30; ++i) {
        data(guest(1), "2001:db8:2::5");
        pass(1s);
    }
    EXPECT_EQ(frames.size(), 6U);
}

TEST_F(NoBind, AddressesOfTheRouterAndTheHostNeverBind) {
    claim(guest(1), "fe80::9");
    claim(guest(1), a);
    nd(router(), RouterAdvertisement{{ip("fe80::9")}, 0s, {}});
    model.set_host_addresses({{ip(a), IfIndex{77}}, {ip("fe80::b"), bridge}, {ip("fe80::c"), IfIndex{77}}});
    for (const auto* address : {"fe80::9", "2001:db8:1::5", "fe80::b"}) {
        EXPECT_EQ(rows(address), "");
        claim(guest(1), address);
        EXPECT_EQ(rows(address), "");
    }
    claim(guest(1), "fe80::c");
    EXPECT_EQ(rows("fe80::c"), "vnet1 slaac valid");
}

TEST_F(NoBind, DadThatWaitedWhileSavidWasDownIsIgnored) {
    model.on_nd({guest(1), now - 5s}, DadSolicitation{ip(a), {}}, now);
    EXPECT_EQ(rows(a), "");
}

TEST_F(NoBind, TheConstantsCanBeSet) {
    configure("[timing]\ntent_lt_ms = 100\nt_wait_ms = 30\ndefault_lt = 7");
    dad(guest(1), a);
    pass(30ms);
    EXPECT_EQ(sent(), "up0 NS");
    pass(70ms);
    EXPECT_EQ(row(a).expires, now + 7s);
}

TEST_F(NoBind, APortThatInventsAddressesReachesOnlyItsOwnLimit) {
    configure("[[port]]\nname = 'vnet*'\nmax_bindings = 5");
    for (int i = 100; i < 200; ++i) claim(guest(2), "2001:db8:1::" + std::to_string(i));
    EXPECT_EQ(model.table().count(), 5U);
    EXPECT_EQ(noticed(Trouble::port_full), 95U);
    claim(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(NoBind, EveryPortKeepsRoomForFourInAFullTable) {
    configure("[daemon]\ncapacity = 20");
    for (const int number : {2, 1, 3})
        for (int i = 100; i < 130; ++i)
            claim(guest(number), "2001:db8:1::" + std::to_string(number * 1000 + i));
    EXPECT_EQ(model.table().count(guest(2).port, Family::ipv6), 12U);
    EXPECT_EQ(model.table().count(guest(1).port, Family::ipv6), 4U);
    EXPECT_EQ(model.table().count(guest(3).port, Family::ipv6), 4U);
}

struct Tentative : NoBind {
    Tentative() {
        data(guest(1), a);
        pass(300ms);
        frames.clear();
    }
};

TEST_F(Tentative, TrustedAdvertisementEndsItAndItsHeldFrames) {
    advertise(router(), a);
    pass(1s);
    EXPECT_EQ(rows(a) + sent(), "");
    EXPECT_EQ(noticed(Trouble::spoofing), 1U);
}

TEST_F(Tentative, TrustedDadGoesToPAndEndsIt) {
    dad(router(), a);
    pass(1s);
    EXPECT_EQ(rows(a) + sent(), "vnet1 NS");
}

TEST_F(Tentative, EchoesOfItsOwnProbesChangeNothing) {
    dad({uplink, {}, mac(0xb0)}, a);
    dad({uplink, {}, mac(1)}, a);
    dad(guest(1), a);
    pass(200ms);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(Tentative, AdvertisementsAndDataFromGuestsAreDiscarded) {
    advertise(guest(2), a);
    advertise(guest(1), a);
    data(guest(2), a);
    EXPECT_EQ(rows(a), "vnet1 slaac tentative");
    pass(200ms);
    EXPECT_EQ(sent(), "vnet1 in data");
}

TEST_F(Tentative, DataFromPIsHeldWithinALimit) {
    for (int i = 0; i < 100; ++i) EXPECT_FALSE(data(guest(1), a));
    pass(200ms);
    EXPECT_EQ(std::ranges::count_if(frames, &Transmission::inbound), FirstCome::held_frames_per_address);
}

TEST_F(Tentative, DadFromAnotherPortGoesToPAndTakesOver) {
    dad(guest(2), a);
    EXPECT_EQ(sent(), "vnet1 NS");
    pass(499ms);
    EXPECT_EQ(rows(a), "vnet2 slaac tentative");
    pass(1ms);
    EXPECT_EQ(rows(a), "vnet2 slaac valid");
    EXPECT_EQ(sent(), "up0 NS");
}

struct Valid : NoBind {
    Valid() { claim(guest(1), a); }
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

TEST_F(Valid, DataAdvertisementOrDadFromAnotherPortTestsPTwice) {
    for (int event = 0; event < 3; ++event) {
        if (event == 0) data(guest(2), a);
        if (event == 1) advertise(guest(2), a);
        if (event == 2) dad(guest(2), a);
        EXPECT_EQ(rows(a), "vnet1 slaac testing_vp");
        pass(250ms);
        EXPECT_EQ(frames.back().frame.destination, mac(1));
        EXPECT_EQ(sent(), "vnet1 NS, vnet1 NS");
        advertise(guest(1), a);
    }
}

TEST_F(Valid, AnotherMacOnTheSamePortIsAnotherAnchor) {
    const Anchor other{guest(1).port, {}, mac(7)};
    EXPECT_FALSE(data(other, a));
    pass(500ms);
    EXPECT_TRUE(data(other, a));
    EXPECT_FALSE(data(guest(1), a));
}

TEST_F(Valid, ExpiryTestsPTwice) {
    pass(5min + 250ms);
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

TEST_F(TestingTpLt, TrustedDadAndDataFromOthersChangeNothing) {
    pass(400ms);
    dad(router(), a);
    EXPECT_FALSE(data(guest(2), a));
    EXPECT_EQ(rows(a), "vnet1 slaac testing_tp_lt");
    pass(100ms);
    EXPECT_EQ(rows(a), "");
}

TEST_F(TestingTpLt, DadFromAnotherPortMakesThatTheChallenger) {
    dad(guest(2), a);
    EXPECT_EQ(rows(a), "vnet1 slaac testing_vp");
    pass(500ms);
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
    EXPECT_EQ(sent(), "vnet2 in data");
}

TEST_F(TestingVp, AnAdvertisementFromPKeepsIt) {
    advertise(guest(1), a);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
    pass(1s);
    EXPECT_EQ(sent(), "");
    EXPECT_EQ(noticed(Trouble::spoofing), 1U);
}

TEST_F(TestingVp, DataFromPPassesAndKeepsIt) {
    EXPECT_TRUE(data(guest(1), a));
    pass(200ms);
    EXPECT_EQ(rows(a), "vnet1 slaac valid");
}

TEST_F(TestingVp, TrustedDadDropsTheChallenger) {
    dad(router(), a);
    EXPECT_EQ(rows(a), "vnet1 slaac testing_tp_lt");
    pass(200ms);
    EXPECT_EQ(rows(a) + sent(), "");
}

TEST_F(TestingVp, DadFromAThirdPortReplacesTheChallenger) {
    dad(guest(3), a);
    pass(200ms);
    EXPECT_EQ(rows(a) + sent(), "vnet3 slaac valid");
}

TEST_F(TestingVp, AChallengerWhosePortHasGoneGetsNothing) {
    model.remove_port(guest(2).port, now);
    pass(200ms);
    EXPECT_EQ(rows(a), "");
}

}  // namespace
}  // namespace savi::test
