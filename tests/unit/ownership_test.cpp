// No guest takes from another: by a prefix, from behind a trusted port, or by wearing out a limit.
#include <gtest/gtest.h>

#include "core/explain/explain.hpp"
#include "support/world.hpp"

namespace savi::test::ownership_test {
namespace {

const std::string own6 = "2001:db8:1::a";
const Anchor remote{uplink, {}, mac(8)};

class Ownership : public testing::Test, public World {
protected:
    [[nodiscard]] bool may_use(const Anchor& from, const std::string& address) const {
        return engine.table().is_bound_to(from, {{bridge, {}}, prefix(address)});
    }
    [[nodiscard]] IfIndex holder_of(const MacAddress& address) const {
        return engine.macs().holder({address, VlanId::none, bridge});
    }
    void remove(const Anchor& from, const std::string& address) {
        engine.admin.remove({prefix(address), Method::manual, {}, from.port});
        flush_effects();
    }
};

TEST_F(Ownership, APrefixLeavesOutWhatIsMoreSpecificallyAnothers) {
    manual(guest(1), "192.0.2.10");
    manual(guest(2), "192.0.2.0/27");
    manual(guest(3), "192.0.2.16/28");
    manual(guest(2), "192.0.2.20");
    client(guest(1), DhcpKind::request, {"192.0.2.11"});
    auto ack = message_of(DhcpKind::reply, {"192.0.2.11"}, 1h, 1, 1);
    ack.routers = {ip("192.0.2.1")};
    server(ack);
    engine.topology.set_host_addresses({{ip("192.0.2.2"), bridge}});
    ASSERT_EQ(declare("stopped", "vnet7", mac(7), {"192.0.2.7"}), "");

    for (const int taken : {1, 2, 7, 10, 11, 17})
        EXPECT_FALSE(may_use(guest(2), "192.0.2." + std::to_string(taken))) << taken;
    EXPECT_TRUE(may_use(guest(2), "192.0.2.12") && may_use(guest(2), "192.0.2.20"));
    EXPECT_TRUE(may_use(guest(3), "192.0.2.17") && !may_use(guest(3), "192.0.2.20"));
    EXPECT_EQ(explain_drop(engine, guest(2), DropReason::unbound_source, ip("192.0.2.10")),
              "192.0.2.10 is in this port's prefix 192.0.2.0/27, but 192.0.2.10 is bound to vnet1 by hand");

    remove(guest(1), "192.0.2.10");
    EXPECT_TRUE(may_use(guest(2), "192.0.2.10"));
    remove(guest(2), "192.0.2.0/27");
    remove(guest(3), "192.0.2.16/28");
    EXPECT_TRUE(engine.table().exclusions().empty());
}

TEST_F(Ownership, EqualPrefixesOnTwoPortsAreShared) {
    for (const int number : {1, 2}) manual(guest(number), "192.0.2.0/28");
    EXPECT_TRUE(may_use(guest(1), "192.0.2.5") && may_use(guest(2), "192.0.2.5"));
}

TEST_F(Ownership, TheLinksOwnPrefixIsNoPartOfADelegatedOne) {
    lease(guest(2), "2001:db8:1::/56");
    claim(guest(1), own6);
    EXPECT_TRUE(may_use(guest(1), own6) && may_use(guest(2), "2001:db8:1:1::1"));
    EXPECT_FALSE(may_use(guest(2), own6) || may_use(guest(2), "2001:db8:1::1"));
}

TEST_F(Ownership, WithoutFirstComeBindingARoutersLinkLocalAddressIsStillItsOwn) {
    configure("[method.slaac]\nenabled = false");
    nd(router(), RouterAdvertisement{{ip("fe80::9")}, 1h, {}});
    EXPECT_TRUE(engine.table().exclusions().contains({bridge, {}, prefix("fe80::9")}));
    pass(61min);
    EXPECT_TRUE(engine.table().exclusions().empty());
}

TEST_F(Ownership, OfTwoHostsThatCheckANewAddressTheFirstKeepsIt) {
    dad(guest(1), own6);
    pass(1ms);
    sent();
    nd(remote, NeighbourSolicitation{.target = ip(own6), .source = ip("fe80::5a71:1:2:3")});
    EXPECT_EQ(sent(), "up0 NA");  // the other host's savid learns at once that the address is taken
    dad(remote, own6);
    pass(1250ms);
    sent();
    answer(guest(1), own6);
    EXPECT_EQ(sent(), "up0 NA");
    pass(10s);
    EXPECT_EQ(rows(own6), "vnet1 slaac valid");

    dad(remote, "2001:db8:1::b");
    pass(1ms);
    dad(guest(2), "2001:db8:1::b");
    dad(remote, "2001:db8:1::b");
    EXPECT_EQ(rows("2001:db8:1::b"), "");
}

TEST_F(Ownership, ALeaseIsDefendedWhileItsGuestChecksIt) {
    lease(guest(1), "192.0.2.5");
    pass(500ms);
    sent();
    dad(guest(1), "192.0.2.5");
    nd(remote, NeighbourSolicitation{.target = ip("192.0.2.5"), .source = ip("192.0.0.8")});
    EXPECT_EQ(sent(), "up0 ARP");
}

TEST_F(Ownership, ACopyOfAMacBehindATrustedPortTakesItOnlyFromASilentGuest) {
    checks_macs = true;
    claim(guest(1), own6);
    const Anchor copy{uplink, {}, mac(1)};
    for (const bool alive : {true, false}) {
        pass(10s);
        frame(copy, "2001:db8:1::8");
        answer(copy, "2001:db8:1::8");
        if (alive) answer(guest(1), own6);
        pass(2s);
        EXPECT_EQ(holder_of(mac(1)), alive ? guest(1).port : IfIndex::none);
    }
}

TEST_F(Ownership, AGuestWithOnlyAnIpv4PrefixKeepsItsMacWhileItsLinkIsUp) {
    checks_macs = true;
    manual(guest(1), "192.0.2.0/28");
    for (const bool up : {true, false}) {
        auto changed = port(guest(1).port, "vnet1");
        changed.up = up;
        put_port(changed);
        frame({guest(2).port, {}, mac(1)});
        pass(6s);
        EXPECT_EQ(holder_of(mac(1)), guest(up ? 1 : 2).port);
    }
}

TEST_F(Ownership, FlappingItsLinkGivesAPortNewMacsOnlyOnce) {
    configure("[[port]]\nname = 'vnet2'\nmax_macs = 8");
    int passed = 0;
    for (int round = 0; round < 10; ++round) {
        for (const bool up : {false, true}) {
            auto changed = port(guest(2).port, "vnet2");
            changed.up = up;
            put_port(changed);
        }
        pass(100ms);
        for (int each = 0; each < 12; ++each)
            passed += frame({guest(2).port, {}, mac(0x20 + round * 12 + each)}) ? 1 : 0;
        pass(1s);
    }
    EXPECT_EQ(passed, 16);
}

TEST_F(Ownership, APortThatHasLostTooManyClaimsLearnsNothingNew) {
    engine.cluster.set_saturated(guest(2).port, true);
    flush_effects();
    claim(guest(2), own6);
    EXPECT_FALSE(frame(guest(2)) || may_use(guest(2), own6));
    engine.cluster.set_saturated(guest(2).port, false);
    flush_effects();
    EXPECT_TRUE(frame(guest(2)));
}

TEST_F(Ownership, APinnedPortHasFewDhcpClientsAndGainsMoreOnlySlowly) {
    configure("[[port]]\nname = 'vnet2'\nmax_macs = 1");
    const auto ask = [&](int number) {
        const auto address = "192.0.2." + std::to_string(number);
        const auto fate = screen(guest(2), message_of(DhcpKind::request, {address}, {}, number, number));
        if (fate == "pass") client(guest(2), DhcpKind::request, {address}, number, number);
        if (fate == "pass") server(number, {address}, 12h, number);
        return fate;
    };
    for (int number = 21; number <= 24; ++number) EXPECT_EQ(ask(number), "pass");
    EXPECT_EQ(ask(25), "dhcp_limit");
    EXPECT_EQ(ask(21), "pass");
    for (int number = 25; number <= 29; ++number) {
        pass(11min);
        EXPECT_EQ(ask(number), number <= 28 ? "pass" : "dhcp_limit");
        EXPECT_EQ(ask(40), "dhcp_limit");
    }
}

TEST_F(Ownership, OnlyAPortWithDhcpTrustSpeaksAsARelayAgent) {
    auto message = message_of(DhcpKind::discover, {"0.0.0.0"}, {}, 1, 2);
    EXPECT_EQ(screen(guest(2), message), "pass");
    message.has_relay_options = true;
    EXPECT_EQ(screen(guest(2), message), "dhcp_relay");
    message.relayed = std::exchange(message.has_relay_options, false);
    EXPECT_EQ(screen(guest(2), message), "pass");
    message.family = Family::ipv6;
    EXPECT_EQ(screen(guest(2), message), "dhcp_relay");
}

}  // namespace
}  // namespace savi::test::ownership_test
