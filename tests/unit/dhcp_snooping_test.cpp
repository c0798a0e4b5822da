// RFC 7513 section 6.
#include <gtest/gtest.h>

#include "support/world.hpp"

namespace savi::test::dhcp_snooping_test {
namespace {

const std::string a4 = "192.0.2.5";
const std::string a6 = "2001:db8:1::5";
const std::string b6 = "2001:db8:1::6";
const std::string delegated = "2001:db8:100::/56";

struct Dhcp : testing::Test, World {};

TEST_F(Dhcp, RequestAndReplyBindForTheLeaseAndTheResponseTime) {
    client(guest(1), DhcpKind::request, {a4});
    EXPECT_EQ(rows(a4), "vnet1 dhcp init_bind");
    EXPECT_FALSE(data(guest(1), a4));
    server(1, {a4}, 1h);
    EXPECT_TRUE(data(guest(1), a4));
    pass(1h + 119s);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
    pass(1s);
    EXPECT_EQ(rows(a4), "");
    EXPECT_TRUE(stored.empty());
}

TEST_F(Dhcp, EachOpeningEventLeadsToBound) {
    int host = 0;
    for (const auto kind :
         {DhcpKind::request, DhcpKind::reboot, DhcpKind::rapid_commit, DhcpKind::renew, DhcpKind::rebind}) {
        const auto address = "2001:db8:1::" + std::to_string(++host);
        client(guest(1), kind, {}, static_cast<uint32_t>(host));
        server(1, {address}, 1h, static_cast<uint32_t>(host));
        EXPECT_EQ(rows(address), "vnet1 dhcp bound");
    }
}

TEST_F(Dhcp, InitBindExpires) {
    client(guest(1), DhcpKind::request, {a4});
    EXPECT_EQ(requests.size(), 1U);
    pass(120s);
    EXPECT_EQ(rows(a4), "");
    EXPECT_TRUE(requests.empty());
    server(1, {a4}, 1h);
    EXPECT_EQ(rows(a4), "");
}

TEST_F(Dhcp, AReplyMustMatchInTransactionClientAndLink) {
    client(guest(1), DhcpKind::request, {a4});
    server(1, {a4}, 1h, 2);
    server(2, {a4}, 1h, 1);
    server(1, {a4}, 1h, 1, Vlan{VlanId{5}});
    client(guest(1), DhcpKind::release, {a4}, 3);
    EXPECT_EQ(rows(a4), "vnet1 dhcp init_bind");
}

TEST_F(Dhcp, ADiscoverAloneBindsNothing) {
    client(guest(1), DhcpKind::discover, {"0.0.0.0"});
    server(1, {a4}, 1h);
    EXPECT_EQ(rows(a4), "");
}

TEST_F(Dhcp, TheReplyDecidesTheAddress) {
    client(guest(1), DhcpKind::request, {"192.0.2.99"});
    server(1, {a4}, 1h);
    EXPECT_EQ(rows("192.0.2.99"), "");
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
}

TEST_F(Dhcp, AFailedReplyChangesNothingAndALaterOneStillCounts) {
    client(guest(1), DhcpKind::confirm, {a6});
    auto refusal = message_of(DhcpKind::reply, {}, {}, 1, 1);
    refusal.success = false;
    server(refusal);
    EXPECT_EQ(rows(a6), "vnet1 dhcp init_bind");
    server(1, {}, {});
    pass(1100ms);
    EXPECT_EQ(rows(a6), "vnet1 dhcp bound");
}

TEST_F(Dhcp, ADayOfRenewals) {
    lease(guest(1), a4);
    const auto created = row(a4).created;
    for (uint32_t half_hour = 2; half_hour < 50; ++half_hour) {
        pass(30min);
        client(guest(1), half_hour % 2 == 0 ? DhcpKind::renew : DhcpKind::rebind, {a4}, half_hour);
        EXPECT_TRUE(data(guest(1), a4));
        server(1, {a4}, 1h, half_hour);
        EXPECT_EQ(row(a4).expires, now + 1h + 120s);
    }
    EXPECT_EQ(row(a4).created, created);
}

TEST_F(Dhcp, AnInfiniteLeaseNeverEnds) {
    lease(guest(1), a4, forever);
    pass(24h * 365 * 100);
    EXPECT_EQ(row(a4).expires, never);
    EXPECT_EQ(engine.next_due(), never);
}

TEST_F(Dhcp, OnlyItsAnchorEndsALease) {
    for (const auto kind : {DhcpKind::release, DhcpKind::decline}) {
        lease(guest(1), a4);
        client({guest(2).port, {}, mac(1)}, kind, {a4});
        client({guest(1).port, {}, mac(2)}, kind, {a4});
        EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
        client(guest(1), kind, {a4});
        EXPECT_EQ(rows(a4), "");
    }
}

TEST_F(Dhcp, AReplyBindsRenewsAndWithdrawsEachOfItsLeases) {
    client(guest(1), DhcpKind::request, {});
    server(1, {a6, b6, delegated}, 1h);
    EXPECT_EQ(engine.table().count(), 3U);
    client(guest(1), DhcpKind::renew, {a6, b6}, 2);
    server(1, {a6}, 0s, 2);
    EXPECT_EQ(rows(a6), "");
    EXPECT_EQ(rows(b6) + rows(delegated), "vnet1 dhcp boundvnet1 dhcp bound");
}

TEST_F(Dhcp, ConfirmBindsForTheDefaultLeaseAfterAskingInward) {
    client(guest(1), DhcpKind::confirm, {a6, b6});
    server(1, {}, {});
    const auto confirmed = now;
    advertise(router(), b6);
    pass(1100ms);
    EXPECT_EQ(sent(), "up0 NS, up0 NS, up0 NS");
    EXPECT_EQ(row(a6).expires, confirmed + 1h);
    EXPECT_EQ(rows(b6), "");
}

TEST_F(Dhcp, ConfirmNeitherShortensALeaseNorStealsOne) {
    lease(guest(1), a6, 9h);
    pass(3s);
    const auto expires = row(a6).expires;
    for (const int number : {1, 2}) {
        client(guest(number), DhcpKind::confirm, {a6}, 5);
        server(number, {}, {}, 5);
        data(guest(1), a6);
        pass(1s);
        EXPECT_EQ(rows(a6), "vnet1 dhcp bound");
    }
    client(guest(3), DhcpKind::confirm, {a6}, 6);
    server(3, {}, {}, 6);
    pass(1s);
    EXPECT_EQ(rows(a6), "vnet3 dhcp bound");
    EXPECT_EQ(row(a6).expires, expires);
}

TEST_F(Dhcp, ACopiedTransactionStaysWithItsFirstPort) {
    const Anchor thief{guest(2).port, {}, mac(1)};
    client(guest(1), DhcpKind::discover, {"0.0.0.0"});
    client(thief, DhcpKind::request, {a4});
    server(1, {a4}, 1h);
    EXPECT_EQ(rows(a4), "");
    lease(guest(1), a4);
    pass(1min);
    lease(thief, a4);
    pass(1s);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
}

TEST_F(Dhcp, AnOwnerRenewsThoughANeighbourUsedItsIdFirst) {
    lease(guest(1), a4);
    pass(30min);
    client({guest(2).port, {}, mac(1)}, DhcpKind::request, {a4});
    client(guest(1), DhcpKind::renew, {a4});
    server(1, {a4}, 1h);
    EXPECT_EQ(row(a4).expires, now + 1h + 120s);
}

TEST_F(Dhcp, ALeaseMovesOnlyIfItsOwnerIsSilent) {
    lease(guest(1), a4);
    pass(5s);
    data(guest(1), a4);
    lease(guest(2), a4, 1h, 2);
    pass(300ms);
    EXPECT_EQ(sent(), "vnet1 ARP, vnet1 ARP, vnet1 ARP");
    data(guest(1), a4);
    pass(200ms);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
    EXPECT_EQ(alerted(AlertType::collision), 1U);

    data(guest(1), a4);  // before the question, so no answer to it
    lease(guest(2), a4, 1h, 3);
    pass(500ms);
    EXPECT_EQ(rows(a4), "vnet2 dhcp bound");
}

TEST_F(Dhcp, ALeaseMovesAtOnceFromADownPortOrAfterItsEnd) {
    lease(guest(1), a4);
    auto down = port(guest(1).port, "vnet1");
    down.up = false;
    put_port(down);
    lease(guest(2), a4);
    EXPECT_EQ(rows(a4), "vnet2 dhcp bound");
    pass(1h);
    lease(guest(3), a4);
    EXPECT_EQ(rows(a4), "vnet3 dhcp bound");
}

TEST_F(Dhcp, ARoutersLinkLocalAddressAnswersForItsPrefix) {
    claim(guest(1), "fe80::1");
    const std::string second = "2001:db8:200::/56";
    client(guest(1), DhcpKind::request, {});
    server(1, {delegated, second}, 1h);
    pass(3s);
    lease(guest(2), delegated, 1h, 2);
    lease(guest(2), second, 1h, 2);
    EXPECT_EQ(sent(), "vnet1 ping, vnet1 NS, vnet1 ping, vnet1 ping, vnet1 NS, vnet1 ping");
    data(guest(1), "fe80::1");
    pass(1s);
    EXPECT_EQ(rows(delegated), "vnet1 dhcp bound");
    EXPECT_EQ(rows(second), "vnet1 dhcp bound");
}

TEST_F(Dhcp, AThiefsOwnLeaseDoesNotWinItAnothersTransaction) {
    lease(guest(2), "192.0.2.6", 1h, 9);
    client(guest(1), DhcpKind::discover, {"0.0.0.0"});
    client(guest(2), DhcpKind::request, {"192.0.2.6"}, 1, 1);
    lease(guest(1), a4);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
}

TEST_F(Dhcp, AClientWithAFixedIdCanMove) {
    lease(guest(1), a4);
    pass(3min);
    lease({guest(2).port, {}, mac(1)}, a4);
    pass(1s);
    EXPECT_EQ(rows(a4), "vnet2 dhcp bound");
}

TEST_F(Dhcp, ConfirmTakesNeitherAFreshLeaseNorASelfAssignedAddress) {
    configure("[method.slaac]\nrank = 3");
    claim(guest(1), b6);
    lease(guest(1), a6);
    client(guest(2), DhcpKind::confirm, {a6, b6});
    server(2, {}, {});
    pass(1s);
    dad(guest(1), a6);
    pass(5s);
    EXPECT_EQ(rows(a6) + ", " + rows(b6), "vnet1 dhcp bound, vnet1 slaac valid");
}

TEST_F(Dhcp, TheSameAddressOnTwoVlansIsNoCollision) {
    lease(guest(1), a4);
    lease({guest(2).port, Vlan{VlanId{5}}, mac(2)}, a4);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound, vnet2 dhcp bound");
}

TEST_F(Dhcp, AnAccessPortMeetsTheTaggedUplinkAndNoOtherVlan) {
    auto access = port(guest(1).port, "vnet1");
    access.vlans = {VlanId{5}, {{VlanId{5}, VlanId{5}}}};
    put_port(access);
    client(guest(1), DhcpKind::request, {a4});
    server(1, {a4}, 1h, 1, Vlan{VlanId{5}});
    EXPECT_TRUE(data(guest(1), a4));
    lease({guest(1).port, Vlan{VlanId{6}}, mac(1)}, "192.0.2.6");
    EXPECT_EQ(rows("192.0.2.6"), "");
}

TEST_F(Dhcp, AReplyBeyondTheLimitBindsNothingButStillRenews) {
    configure("[[port]]\nname = 'vnet1'\nmax_bindings = 2");
    lease(guest(1), a6);
    client(guest(1), DhcpKind::renew, {a6}, 2);
    server(1, {a6, b6, delegated}, 5h, 2);
    EXPECT_EQ(engine.table().count(), 1U);
    EXPECT_EQ(row(a6).expires, now + 5h + 120s);
    EXPECT_EQ(alerted(AlertType::port_full), 1U);
}

TEST_F(Dhcp, AFloodDisplacesOnlyItsOwnRequests) {
    client(guest(1), DhcpKind::request, {a4});
    for (uint32_t i = 0; i < 3000; ++i) client(guest(2), DhcpKind::request, {"192.0.2.9"}, 100 + i);
    EXPECT_EQ(requests.size(), 1U + 512U);
    server(1, {a4}, 1h);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
}

TEST_F(Dhcp, NothingIsLearnedWithoutTheAttributeOrTheMethod) {
    configure("[[port]]\nname = 'vnet1'\nipv4.dhcp_snooping = false\n[method.dhcp.ipv6]\nenabled = false");
    lease(guest(1), a4);
    lease(guest(2), a6);
    lease(router(), a4);
    EXPECT_EQ(rows(a4) + rows(a6), "");
    lease(guest(2), a4);
    EXPECT_EQ(rows(a4), "vnet2 dhcp bound");
}

TEST_F(Dhcp, ALeaseThatWaitedInTheRingKeepsItsTrueTime) {
    const auto then = now - 10min;
    engine.admin.restore(
        PendingRequest{guest(1), Family::ipv4, TransactionId{1}, ClientId{1}, {}, then + 2min});
    engine.learner.on_dhcp_server({router(), then, Path::port, {}, {}, {}, dhcp_server_port.ipv4},
                                  message_of(DhcpKind::reply, {a4}, 1h, 1, 1), now);
    EXPECT_EQ(row(a4).expires, now + 50min + 120s);
}

}  // namespace
}  // namespace savi::test::dhcp_snooping_test
