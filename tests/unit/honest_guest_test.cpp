// A lease follows its guest, and no honest guest is cut off.
#include <gmock/gmock.h>

#include "core/explain/explain.hpp"
#include "support/world.hpp"

namespace savi::test::honest_guest_test {
namespace {

const std::string a4 = "192.0.2.5";
const std::string a6 = "2001:db8:1::5";
const std::string delegated = "2001:db8:100::/56";
const Anchor moved{guest(2).port, {}, mac(1)};

struct Honest : testing::Test, World {
    Honest() {
        lease(guest(1), a4);
        client(guest(1), DhcpKind::request, {});
        server(1, {a6, delegated}, 1h);
        pass(1min);
        frames.clear();
    }

    void shows_up(const Anchor& at, const std::string& address = a4) {
        data(at, address);
        answer(at, address);
    }
    std::string all() { return rows(a4) + ", " + rows(a6) + ", " + rows(delegated); }
    void leave(Duration away) {
        engine.topology.remove_port(guest(1).port, now);
        pass(away);
    }
};

TEST_F(Honest, AllLeasesFollowAMacToAnotherPort) {
    const auto expires = row(a4).expires;
    shows_up(moved);
    pass(500ms);
    EXPECT_EQ(all(), "vnet2 dhcp bound, vnet2 dhcp bound, vnet2 dhcp bound");
    EXPECT_EQ(row(a4).expires, expires);
    EXPECT_EQ(fates(), "pass");
}

TEST_F(Honest, ACopiedMacTakesNothingWhileItsHostIsAliveHereOrUpstream) {
    for (const auto& place : {guest(1), Anchor{uplink, {}, mac(1)}}) {
        shows_up(moved);
        answer(place, a6);
        pass(1s);
        EXPECT_EQ(all(), "vnet1 dhcp bound, vnet1 dhcp bound, vnet1 dhcp bound");
        EXPECT_EQ(fates(), "unbound_source");
    }
}

TEST_F(Honest, NeitherAStrayFrameNorAnotherMacMovesALease) {
    data(moved, a4);
    shows_up(guest(3));
    pass(5s);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
}

TEST_F(Honest, ALeaseFollowsToAnotherMacOfItsPortAndIsRenewedFromEither) {
    const Anchor bridged{guest(1).port, {}, mac(7)};
    shows_up(bridged);
    pass(500ms);
    for (const auto& from : {bridged, guest(1)}) {
        pass(1min);
        client(from, DhcpKind::renew, {a4}, 2, 1);
        server(1, {a4}, 1h, 2);
        EXPECT_EQ(row(a4).expires, now + 1h + 2min);
        EXPECT_EQ(row(a4).macs, (std::vector{mac(7), mac(1)}));
    }
}

TEST_F(Honest, DormantLeasesTakeNoRoomAndWakeOnAnyPort) {
    leave(20min);
    put_port(port(IfIndex{20}, "vnet1"));  // a stranger
    EXPECT_EQ(engine.capacity_used(), 0U);
    EXPECT_EQ(stored.size(), 3U);
    shows_up(moved);
    pass(1s);
    EXPECT_EQ(all(), "vnet2 dhcp bound, vnet2 dhcp bound, vnet2 dhcp bound");
    EXPECT_EQ(engine.dormant().dormant_lease_count(), 0U);
}

TEST_F(Honest, DormantLeasesHoldTheirAddressesOnlyForTheOfflinkDelay) {
    leave(20s);
    claim(guest(3), a6);
    client(guest(3), DhcpKind::request, {a4}, 2, 1);
    server(1, {a4}, 1h, 2);
    EXPECT_EQ(all(), ", , ");
    pass(9s);
    claim(guest(3), a6);
    EXPECT_EQ(all(), "vnet3 dhcp bound, vnet3 slaac valid, ");
}

TEST_F(Honest, ADormantLeaseThatTheServerHasGivenAwayOrThatHasEndedStaysAway) {
    leave(1s);
    server(77, {a4}, 1h, 5);  // to a client behind the uplink
    lease(guest(3), a6);
    client(guest(3), DhcpKind::release, {a6});
    EXPECT_EQ(engine.dormant().dormant_lease_count(), 1U);
    pass(2h);
    shows_up(moved, "2001:db8:100::1");
    pass(2s);
    EXPECT_EQ(all(), ", , ");
}

TEST_F(Honest, ADormantLeaseYieldsToALiveHost) {
    leave(1min);
    claim(guest(3), a6);
    pass(5s);
    for (const auto& [rival, address] : {std::pair(router(), a4), std::pair(guest(3), a6)}) {
        shows_up(moved, address);
        answer(rival, address);
        pass(2s);
    }
    EXPECT_EQ(all(), ", vnet3 slaac valid, ");
}

TEST_F(Honest, DormantLeasesAreBoundedAndAPortPushesOutItsOwn) {
    configure("[daemon]\ncapacity = 16");
    leave(1s);
    for (int i = 100; i < 140; ++i) {
        lease({guest(2).port, {}, mac(i)}, "192.0.2." + std::to_string(i));
        engine.topology.remove_port(guest(2).port, now);
        pass(31s);
        put_port(port(guest(2).port, "vnet2"));
    }
    EXPECT_EQ(engine.dormant().dormant_lease_count(), 16U);
    EXPECT_EQ(engine.dormant().leases_of(identity_of(mac(1))).size(), 3U);
}

TEST_F(Honest, ALeaseWakesOnAnotherRoutedPortAndAnImportedOneOnAnyPort) {
    for (const uint32_t number : {21U, 22U}) {
        auto routed = port(IfIndex{number}, "tap" + std::to_string(number));
        std::tie(routed.role, routed.bridge, routed.bridge_name) =
            std::tuple(Role::routed, routed.index, routed.name);
        put_port(routed);
    }
    const Anchor before{IfIndex{21}, {}, mac(5)};
    client(before, DhcpKind::request, {"192.0.2.7"});
    engine.learner.on_dhcp_server({before, now, Path::host, {}, {}, {}, dhcp_server_port.ipv4},
                                  message_of(DhcpKind::reply, {"192.0.2.7"}, 1h, 1, 5), now);
    engine.topology.remove_port(before.port, now);
    engine.admin.restore(
        {"absent", "", make_binding(prefix("192.0.2.8"), Method::dhcp, {{}, {}, mac(3)}, {}, now)}, now);
    shows_up({IfIndex{22}, {}, mac(5)}, "192.0.2.7");
    shows_up(guest(3), "192.0.2.8");
    pass(1s);
    EXPECT_EQ(rows("192.0.2.7") + ", " + rows("192.0.2.8"), "tap22 dhcp bound, vnet3 dhcp bound");
    EXPECT_TRUE(engine.dormant().rows().entries().empty());
}

TEST_F(Honest, TheLongerOfTwoAnswersCountsButALaterRenewalMayShorten) {
    client(guest(1), DhcpKind::renew, {a4}, 2);
    server(1, {a4}, 9h, 2);
    server(1, {a4}, 10min, 2);
    EXPECT_EQ(row(a4).expires, now + 9h + 2min);
    client(guest(1), DhcpKind::renew, {a4}, 2);
    server(1, {a4}, 10min, 2);
    EXPECT_EQ(row(a4).expires, now + 12min);
}

TEST_F(Honest, LeasesWhoseHostsHaveGoneMakeRoom) {
    configure("[[port]]\nname = 'vnet1'\nmax_bindings = 3");
    for (int i = 100; i < 110; ++i) {
        const auto address = "192.0.2." + std::to_string(i);
        lease({guest(1).port, {}, mac(i)}, address, 168h);
        answer(guest(1), a4);
        pass(5s);
        EXPECT_EQ(rows(address) + ", " + rows(a4), "vnet1 dhcp bound, vnet1 dhcp bound");
    }
    EXPECT_EQ(alerted(AlertType::port_full), 0U);
}

TEST_F(Honest, ALeaseOfUnknownLengthLastsWhileItsHostIsThere) {
    const std::string confirmed = "2001:db8:1::6";
    client(guest(2), DhcpKind::confirm, {confirmed}, 2);
    server(2, {}, {}, 2);
    client(guest(2), DhcpKind::bootp, {"0.0.0.0"}, 3);
    auto bootp = message_of(DhcpKind::bootp_reply, {"192.0.2.6"}, forever, 3, 2);
    bootp.open_ended = true;
    server(bootp);
    for (int hour = 0; hour < 30; ++hour) {
        pass(row("192.0.2.6").expires - now);
        for (const auto& address : {confirmed, std::string("192.0.2.6")}) answer(guest(2), address);
    }
    EXPECT_EQ(rows(confirmed) + ", " + rows("192.0.2.6"), "vnet2 dhcp bound, vnet2 dhcp bound");
    pass(61min);
    EXPECT_EQ(rows(confirmed) + rows("192.0.2.6"), "");
    pass(48h);
    shows_up(guest(2), "192.0.2.6");
    pass(2s);
    EXPECT_EQ(rows(confirmed) + ", " + rows("192.0.2.6"), "vnet2 dhcp bound, vnet2 dhcp bound");
}

struct Renewal : testing::Test, World {
    /// From its unbound address. Returns the messages that savid sends in its place.
    std::vector<DhcpMessage> renews(Duration span) {
        const auto payload = Bootp{.transaction = 1, .client = a4, .options = type4(3)}.bytes();
        const HeldFrame original{
            guest(1), ip(a4), DropReason::unbound_source, now, {{}, mac(1), EtherType::ipv4, payload}};
        engine.learner.on_held_dhcp(
            {guest(1), now, Path::port, {}, ip(a4), ip("198.51.100.66"), PortNumber{68}},
            {decode_dhcp4(payload).value(), payload, original}, now);
        flush_effects();
        pass(span);
        std::vector<DhcpMessage> messages;
        for (const auto& each : std::exchange(frames, {})) {
            if (each.frame.type != EtherType::ipv4) continue;
            EXPECT_EQ(cut(Bytes(each.frame.payload.begin() + 12, each.frame.payload.end()), 8),
                      raw("0.0.0.0") + raw("255.255.255.255"));
            messages.push_back(decode_dhcp4(ByteView(each.frame.payload).subspan(28)).value());
        }
        return messages;
    }
};

TEST_F(Renewal, ItIsAskedAsARebindAndAsARebootAndThenSentOn) {
    const auto messages = renews(250ms);
    ASSERT_EQ(messages.size(), 2U);
    EXPECT_EQ(std::pair(messages[0].kind, messages[1].kind), std::pair(DhcpKind::renew, DhcpKind::reboot));
    client(guest(1), messages[1]);
    auto ack = message_of(DhcpKind::reply, {a4}, 1h, 1, 1);
    ack.client = messages[1].client;
    server(ack);
    EXPECT_EQ(rows(a4) + ", " + fates(), "vnet1 dhcp bound, pass");
}

TEST_F(Renewal, OneThatIsIgnoredGainsNothing) {
    EXPECT_EQ(renews(1min).size(), 2U);
    EXPECT_EQ(rows(a4) + fates(), "unbound_source");
}

TEST(Stuck, APortIsReportedUntilItHasABindingOrFallsQuiet) {
    World world;
    const auto drops_for = [&](const std::string& address, int seconds) {
        for (int i = 0; i < seconds; ++i) {
            world.engine.learner.on_drop(guest(1), ip(address), DropReason::unbound_source, world.now);
            world.pass(1s);
        }
        return world.engine.cut_off_ports().list(world.now);
    };
    drops_for(a4, 1);
    world.pass(1min);
    EXPECT_TRUE(world.engine.cut_off_ports().list(world.now).empty()) << "one stray frame";
    world.pass(1min);
    EXPECT_TRUE(drops_for(a4, 10).empty());
    EXPECT_THAT(
        explain_cut_off(world.engine, drops_for(a4, 1).at(0), world.now),
        testing::AllOf(testing::StartsWith("vnet1 has been cut off from IPv4 for 11 s"),
                       testing::HasSubstr("binding add 192.0.2.5 --port vnet1 --mac 02:00:00:00:00:01")));
    world.lease(guest(1), "192.0.2.6");
    EXPECT_TRUE(drops_for(a4, 20).empty());

    world.claim(guest(1), "fe80::1");
    EXPECT_THAT(explain_cut_off(world.engine, drops_for("2001:db8:9::1", 11).at(0), world.now),
                testing::HasSubstr("[[on_link]]"));
    world.pass(2min);
    EXPECT_TRUE(world.engine.cut_off_ports().list(world.now).empty());
}

}  // namespace
}  // namespace savi::test::honest_guest_test
