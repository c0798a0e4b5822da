// Permissions, restrictions and a guest's bindings, on three simulated hosts that run the checks of bpf/.
#include <gmock/gmock.h>

#include "core/explain/explain.hpp"
#include "support/router_frames.hpp"
#include "support/simulated_guests.hpp"

namespace savi::test::exceptions_test {
namespace {

using testing::HasSubstr;

const std::string common_config = R"(
[[on_link]]
link = 'br0'
prefix = '2001:db8:1::/64'
[[profile]]
name = 'travelling'
forwarding = true
follows = true
[[profile]]
name = 'local'
forwarding = true
[[guest]]
name = 'vpn-*'
forwarding = true
)";

/// `subject` and `leased` are on host0, which so knows 192.0.2.0/24. `remote` is on host1.
class Exceptions : public testing::Test, protected SimulatedGuests {
protected:
    Exceptions() : SimulatedGuests(common_config) {
        lan.on_passed = [this](Place from, const Heard& frame) {
            if (frame.nd && std::holds_alternative<RouterAdvertisement>(*frame.nd)) ++advertisements;
            passed.push_back(from);
        };
        lan.on_served = [](const Heard&, const std::optional<DhcpMessage>&) {};
        start(subject, 0, "vnet1");
        start(leased, 0, "vnet2");
        start(remote, 1, "vnet3");
        lan.run(5s);
    }
    void TearDown() override { EXPECT_EQ(history.broken, ""); }

    void set(const Station& guest, std::string_view values, const std::string& profile = "") {
        SetGuestSettings change{guest.name, parse_layer_text(values)};
        change.values.profile = profile;
        lan.host(guest.place.host).change(change);
    }
    bool passes(const Station& from, std::string_view source) { return send_data(from, ip(source)); }
    /// Also after savid has had time to probe.
    bool ever_passes(const Station& from, std::string_view source) {
        passed.clear();
        for (int attempt = 0; attempt < 8; ++attempt) {
            passes(from, source);
            lan.run(500ms);
        }
        return passes(from, source);
    }
    bool advertises(std::size_t lifetime, const Bytes& options) {
        advertisements = 0;
        lan.send(subject.place, advertisement_frame({subject.mac, ip("fe80::a")}, lifetime, options));
        lan.run(1s);
        return advertisements == 1;
    }
    void relay(const MacAddress& client, const std::string& wanted) {
        lan.send(subject.place, relayed_frame({subject.mac, ip("192.0.2.10")}, lan.router.mac,
                                              {.transaction = 1000U + client.octets[5],
                                               .hardware = client,
                                               .options = type4(3) + option4(50, raw(wanted)) +
                                                          option4(54, raw(to_string(lan.router.address)))}));
        lan.run(5s);
    }
    void migrate(Station& guest, std::size_t to) {
        declare(guest, to, "moved", false);
        lan.run(200ms);
        unplug(guest);
        plug(guest, to, "moved");
        resume(guest);
        lan.run(3s);
    }
    void restart(std::size_t host) {
        lan.host(host).stop_savid();
        lan.run(1s);
        lan.host(host).start_savid();
    }
    const Port& port_of(const Station& guest) {
        return *lan.host(guest.place.host).model().ports().find(guest.place.port);
    }

    Station subject{.name = "subject",
                    .own_mac = mac(1),
                    .declared = {prefix("192.0.2.10"), prefix("2001:db8:1::10")},
                    .addresses = {{ip("fe80::a"), never}}};
    Station leased{.name = "leased", .own_mac = mac(2), .identifier = {0, 'i', 'd'}};
    Station remote{
        .name = "remote", .own_mac = mac(3), .declared = {prefix("192.0.2.30"), prefix("2001:db8:300::/56")}};
    std::size_t advertisements = 0;
    std::vector<Place> passed;
};

TEST_F(Exceptions, ForwardingOpensForeignSourcesAndNothingOfTheLink) {
    const std::array foreign{"203.0.113.9", "10.9.9.9", "2001:db8:ffff::9"};
    for (const auto* source : foreign) EXPECT_FALSE(passes(subject, source)) << source;
    set(subject, "forwarding=true");
    lan.run(100ms);
    for (const bool has_savid : {true, false, true}) {
        if (!has_savid) lan.host(0).stop_savid();
        if (has_savid && !lan.host(0).has_savid()) lan.host(0).start_savid();
        for (const auto* source : foreign) EXPECT_TRUE(passes(subject, source)) << source;
        for (const auto* source : {"192.0.2.1", "192.0.2.100", "192.0.2.30", "192.0.2.77", "2001:db8:300::5",
                                   "127.0.0.1", "169.254.1.1", "224.0.0.5", "fe80::77", "::ffff:192.0.2.1"})
            EXPECT_FALSE(passes(subject, source)) << source;
        EXPECT_FALSE(passes(leased, foreign.front()));
        EXPECT_FALSE(lan.send(subject.place, ethernet(subject.mac, arp(1, subject.mac, foreign.front()))));
        EXPECT_FALSE(lan.send(subject.place, ethernet(leased.mac, datagram(foreign.front()))));
    }
    set(subject, "forwarding=false");
    EXPECT_FALSE(passes(subject, foreign.front()));
    EXPECT_EQ(lan.host(0).model().forwarding().size(), 0U);
}

TEST_F(Exceptions, ForwardingClosesWhatANeighbourIsGivenLaterAndOpensItAgain) {
    set(subject, "forwarding=true");
    const auto row = make_binding(prefix("198.51.100.0/28"), Method::manual,
                                  {leased.place.port, {}, leased.mac}, {}, lan.now);
    EXPECT_TRUE(passes(subject, "198.51.100.3"));
    lan.host(0).change(PutBinding{row});
    EXPECT_FALSE(passes(subject, "198.51.100.3"));
    EXPECT_TRUE(passes(subject, "198.51.100.16"));
    lan.host(0).change(DeleteBinding{row.key});
    EXPECT_TRUE(passes(subject, "198.51.100.3"));

    lan.host(1).change(PutGuestBinding{{remote.name}, {.prefix = prefix("198.51.100.3")}});
    lan.run(3s);
    EXPECT_FALSE(passes(subject, "198.51.100.3"));
}

TEST_F(Exceptions, ForwardingOpensNothingInAnIpVersionWithNoKnownSubnet) {
    set(remote, "forwarding=true");
    EXPECT_FALSE(passes(remote, "203.0.113.9"));
    EXPECT_FALSE(passes(remote, "192.0.2.1"));
    EXPECT_TRUE(passes(remote, "2001:db8:ffff::9"));
}

TEST_F(Exceptions, RoutesAllowsRoutesOfItsOwnAndNoWayToBecomeTheDefault) {
    const auto own = route_option(prefix("fd12:3456::/64"));
    EXPECT_FALSE(advertises(0, own));
    set(subject, "router_advertisements=routes");
    lan.run(100ms);
    EXPECT_TRUE(advertises(0, own));
    EXPECT_TRUE(advertises(0, own + prefix_option("fd12:3456:1::/64", 0xc0, 1800)));
    EXPECT_FALSE(advertises(1800, own));
    for (const auto* route : {"::/0", "::/1", "2000::/3", "2001:db8::/32", "2001:db8:1::/64",
                              "2001:db8:1::/80", "2001:db8:300::/64", "64:ff9b::/96"}) {
        EXPECT_FALSE(advertises(0, own + route_option(prefix(route)))) << route;
        EXPECT_FALSE(advertises(0, prefix_option(route, 0xc0, 1800))) << route;
    }
    EXPECT_FALSE(advertises(0, own + dns_option("fd12:3456::53")));
    EXPECT_THAT(*lan.host(0).model().guest_routers().last_fault(subject.place.port), HasSubstr("DNS"));
    EXPECT_FALSE(advertises(0, own + Bytes{5, 1, 0, 0} + be32(1280)));
    EXPECT_FALSE(advertises(0, own + mac_option(1, leased.mac)));
    EXPECT_FALSE(lan.send(subject.place, offer_frame({subject.mac, ip("192.0.2.10")}, leased.mac)));
    lan.host(0).stop_savid();
    EXPECT_FALSE(advertises(1800, own));
}

TEST_F(Exceptions, NeighboursMayUseThePrefixThatAGuestAnnounces) {
    set(subject, "router_advertisements=routes");
    EXPECT_TRUE(advertises(0, prefix_option("fd12:3456:1::/64", 0xc0, 1800)));
    configure(leased, ip("fd12:3456:1::2"));
    lan.run(2s);
    restart(0);
    EXPECT_TRUE(passes(leased, "fd12:3456:1::2"));
    EXPECT_TRUE(advertises(0, prefix_option("fd12:3456:1::/64", 0xc0, 1800)));
}

TEST_F(Exceptions, AllMakesARouterAndNoDhcpServer) {
    set(subject, "router_advertisements=all");
    const auto options = prefix_option("2001:db8:1::/64", 0xc0, 1800) + dns_option("2001:db8:1::10");
    EXPECT_TRUE(advertises(1800, options));
    EXPECT_FALSE(advertises(1800, mac_option(1, leased.mac)));
    EXPECT_FALSE(lan.send(subject.place, offer_frame({subject.mac, ip("192.0.2.10")}, leased.mac)));
    lan.host(0).stop_savid();
    EXPECT_TRUE(advertises(1800, options));
}

TEST_F(Exceptions, ARelayMayUseTheLeasesThatItFetchesAndNoNeighbours) {
    relay(mac(0x41), "192.0.2.101");
    EXPECT_FALSE(passes(subject, "192.0.2.101"));
    set(subject, "dhcp_relay=true");
    relay(mac(0x42), "192.0.2.102");
    EXPECT_TRUE(passes(subject, "192.0.2.102"));
    EXPECT_TRUE(lan.send(subject.place, ethernet(subject.mac, arp(2, subject.mac, "192.0.2.102"))));
    EXPECT_FALSE(passes(subject, "192.0.2.103"));
    relay(leased.mac, "192.0.2.100");
    EXPECT_FALSE(passes(subject, "192.0.2.100"));
    EXPECT_TRUE(passes(leased, "192.0.2.100"));
    EXPECT_FALSE(lan.send(subject.place, offer_frame({subject.mac, ip("192.0.2.10")}, leased.mac)));
    restart(0);
    EXPECT_TRUE(passes(subject, "192.0.2.102"));
}

TEST_F(Exceptions, WithoutFirstComeAGuestHasOnlyLinkLocalAddressesAndThatOfItsMac) {
    Station open{.name = "open", .own_mac = mac(7)};
    plug(open, 0, "vnet7");
    EXPECT_TRUE(ever_passes(open, "2001:db8:1::77"));
    SetPort strict{"vnet7"};
    strict.values.profile = "strict";
    lan.host(0).change(strict);
    EXPECT_FALSE(ever_passes(open, "2001:db8:1::78"));
    EXPECT_FALSE(passes(open, "2001:db8:1::77"));
    EXPECT_TRUE(ever_passes(open, "2001:db8:1::ff:fe00:7"));
    EXPECT_TRUE(ever_passes(open, "fe80::1234"));
    unplug(open);
}

TEST_F(Exceptions, ABlockedIpVersionPassesNeitherWay) {
    std::size_t heard = 0;
    lan.on_heard = [&](Place place, const Heard& frame) {
        heard += place == subject.place && frame.source == leased.mac;
    };
    const auto reaches = [&] {
        heard = 0;
        lan.send(leased.place, ethernet(leased.mac, datagram("192.0.2.100"), subject.mac));
        lan.run(10ms);
        return heard == 1;
    };
    EXPECT_TRUE(reaches());
    set(subject, "block_ipv6=true");
    EXPECT_TRUE(reaches() && passes(subject, "192.0.2.10"));
    EXPECT_FALSE(passes(subject, "2001:db8:1::10"));
    set(subject, "block_ipv6=false block_ipv4=true");
    EXPECT_FALSE(reaches() || passes(subject, "192.0.2.10"));
    EXPECT_FALSE(lan.send(subject.place, ethernet(subject.mac, arp(1, subject.mac, "192.0.2.10"))));
    EXPECT_TRUE(passes(subject, "2001:db8:1::10"));
}

TEST_F(Exceptions, AQuarantinedGuestKeepsItsLeaseFromAThief) {
    SetPort change{"vnet2", parse_layer_text("quarantine=true mode=monitor")};
    lan.host(0).change(change);
    EXPECT_FALSE(passes(leased, "192.0.2.100"));
    EXPECT_FALSE(lan.send(leased.place, ethernet(leased.mac, be16(0x88b5) + zeros(46))));
    restart(0);
    EXPECT_FALSE(passes(leased, "192.0.2.100"));
    for (const std::size_t host : {0, 2}) {
        Station thief{.name = "thief", .own_mac = mac(0x66), .addresses = {{ip("192.0.2.100"), lan.now}}};
        plug(thief, host, "vnet9");
        thief.mac = leased.mac;
        announce(thief, ip("192.0.2.100"));
        EXPECT_FALSE(ever_passes(thief, "192.0.2.100")) << host;
        unplug(thief);
    }
    lan.host(0).change(SetPort{"vnet2", parse_layer_text("quarantine=false mode=enforce")});
    EXPECT_TRUE(passes(leased, "192.0.2.100"));
}

TEST_F(Exceptions, AQuarantineFollowsItsGuestAndEndsOnAnyHost) {
    set(subject, "quarantine=true");
    lan.run(1s);
    passed.clear();
    migrate(subject, 2);
    EXPECT_FALSE(ever_passes(subject, "192.0.2.10"));
    EXPECT_EQ(std::ranges::count(passed, subject.place), 0);
    restart(2);
    EXPECT_FALSE(passes(subject, "192.0.2.10"));
    set(subject, "quarantine=false");
    resume(subject);
    EXPECT_TRUE(ever_passes(subject, "192.0.2.10"));
    migrate(subject, 0);
    EXPECT_FALSE(port_of(subject).policy.quarantine);
    EXPECT_EQ(lan.host(0).model().guests().find(subject.mac).nic->addresses.size(), 2U);
    EXPECT_TRUE(ever_passes(subject, "192.0.2.10"));
}

TEST_F(Exceptions, APermissionFollowsOnlyAsAProfileThatTheNewHostLetsFollow) {
    set(subject, "dhcp_relay=true dhcp_trust=true block_queries=true", "local");
    set(remote, "", "travelling");
    lan.run(1s);
    EXPECT_TRUE(passes(subject, "2001:db8:ffff::9"));
    migrate(subject, 2);
    EXPECT_TRUE(passes(subject, "192.0.2.10"));
    EXPECT_FALSE(passes(subject, "2001:db8:ffff::9"));
    EXPECT_FALSE(port_of(subject).policy.dhcp_relay || port_of(subject).policy.ipv4.dhcp_trust);
    EXPECT_TRUE(port_of(subject).policy.block_queries);
    migrate(remote, 0);
    EXPECT_TRUE(passes(remote, "2001:db8:ffff::9"));
}

TEST_F(Exceptions, AnotherHostCannotNameAGuestIntoASectionOfThisHost) {
    for (const auto& [id, number] : {std::pair("web-1", 7), std::pair("vpn-1", 8)}) {
        Station guest{
            .name = id, .own_mac = mac(number), .declared = {prefix(fmt::format("192.0.2.{}", number))}};
        start(guest, 1, id);
        lan.run(3s);
        unplug(guest);
        plug(guest, 0, id);
        resume(guest);
        lan.run(3s);
        EXPECT_EQ(port_of(guest).guest.id, number == 7 ? id : "");
        EXPECT_FALSE(port_of(guest).policy.forwarding);
        unplug(guest);
    }
}

TEST_F(Exceptions, AGuestsBindingFollowsItAndSoDoesItsRemoval) {
    const GuestBinding second{.prefix = prefix("192.0.2.50")};
    lan.host(0).change(PutGuestBinding{{subject.name}, second});
    EXPECT_TRUE(passes(subject, "192.0.2.50"));
    lan.run(1s);
    migrate(subject, 2);
    EXPECT_TRUE(passes(subject, "192.0.2.50"));
    lan.host(2).change(
        DeleteGuestBindings{subject.name, lan.host(2).model().guests().find(subject.mac).nic->bindings});
    EXPECT_FALSE(passes(subject, "192.0.2.50"));
    lan.run(1s);
    migrate(subject, 0);
    EXPECT_TRUE(passes(subject, "192.0.2.10"));
    EXPECT_FALSE(passes(subject, "192.0.2.50"));
}

TEST_F(Exceptions, TheMembersOfAVrrpGroupOnTwoHostsShareItsAddressesAndMacs) {
    const MacAddress virtual4{{0, 0, 0x5e, 0, 1, 7}};
    const MacAddress virtual6{{0, 0, 0x5e, 0, 2, 7}};
    const auto as_group = [&](const Station& from) {
        return std::array{lan.send(from.place, ethernet(virtual4, datagram("192.0.2.200"))),
                          lan.send(from.place, ethernet(virtual6, datagram("2001:db8:1::200"))),
                          lan.send(from.place, ethernet(virtual6, datagram("fe80::200:5eff:fe00:207")))};
    };
    for (const auto* member : {&subject, &remote})
        for (const auto* address : {"192.0.2.200", "2001:db8:1::200"})
            lan.host(member->place.host)
                .change(PutGuestBinding{{member->name}, {.prefix = prefix(address), .vrrp = VrrpId{7}}});
    for (int round = 0; round < 3; ++round) {
        lan.run(3s);
        for (const auto* member : {&subject, &remote}) EXPECT_THAT(as_group(*member), testing::Each(true));
        EXPECT_THAT(as_group(leased), testing::Each(false));
        EXPECT_TRUE(lan.send(subject.place, ethernet(virtual4, datagram("192.0.2.10"))));
        EXPECT_FALSE(lan.send(subject.place, ethernet(virtual4, datagram("192.0.2.100"))));
        if (round == 0) restart(0);
        if (round == 1) migrate(remote, 2);
    }
}

}  // namespace
}  // namespace savi::test::exceptions_test
