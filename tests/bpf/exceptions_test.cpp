// Forwarding, router advertisements and blocks in the real programs.
#include "rig.hpp"
#include "support/router_frames.hpp"

namespace savi::test::exceptions_test {
namespace {

class Exceptions : public Rig {
protected:
    void TearDown() override {
        for (const auto& [claim, rule] : maps.forwarding_rules()) put_rule(claim.prefix, std::nullopt);
        Rig::TearDown();
    }
    void put_rule(const Prefix& covered, std::optional<ForwardingRule> rule) {
        maps.change_forwarding({{{port.link_of({}), covered}, rule}});
    }
    std::string verdict(std::string_view source) { return counted_as(ethernet(mac(1), datagram(source))); }
};

TEST_P(Exceptions, ForwardingPassesWhatTheLinksRulesOpen) {
    for (const auto* all : {"0.0.0.0/0", "::/0"}) put_rule(prefix(all), ForwardingRule{.open = true});
    for (const auto* subnet : {"192.0.2.0/24", "2001:db8::/64"}) put_rule(prefix(subnet), ForwardingRule{});
    for (const bool forwarding : {false, true, false}) {
        port.policy.forwarding = forwarding;
        configure();
        // The first frame fills the port's cache, and the second takes the fast path.
        for (const auto* source : {"203.0.113.9", "203.0.113.9", "2001:db8:ffff::9", "2001:db8:ffff::9"}) {
            EXPECT_EQ(verdict(own4), "pass");
            EXPECT_EQ(verdict(source), forwarding ? "pass" : "unbound_source") << source;
        }
        for (const auto* source : {"192.0.2.20", "192.0.2.1", "2001:db8::20", "127.0.0.1", "fe80::99"})
            EXPECT_NE(verdict(source), "pass") << source;
        EXPECT_NE(counted_as(ethernet(mac(1), arp(1, mac(1), "203.0.113.9"))), "pass");
        EXPECT_NE(counted_as(ethernet(mac(1), neighbour("2001:db8:ffff::9", 135, "2001:db8::1"))), "pass");
        EXPECT_EQ(
            counted_as(ethernet(mac(1), ipv4("203.0.113.9", 17, udp(67, 68, Bootp{.operation = 2}.bytes())))),
            "rogue_dhcp_server");
    }
}

TEST_P(Exceptions, OnlyARoutersAdvertisementPassesWithoutSavid) {
    const auto frame = advertisement_frame({mac(1), ip(own_local)}, 0, route_option(prefix("fd00:1::/64")));
    for (const auto adverts : {Adverts::none, Adverts::routes, Adverts::all}) {
        port.policy.router_advertisements = adverts;
        configure();
        EXPECT_EQ(counted_as(frame), adverts == Adverts::all ? "pass" : "rogue_router");
        EXPECT_NE(counted_as(advertisement_frame({mac(1), ip(other6)}, 0, {})), "pass");
    }
}

TEST_P(Exceptions, BlocksHoldForSourcesThatAreBoundAndCached) {
    const auto verdicts = [&] {
        configure();
        return std::vector{verdict(own4), counted_as(ethernet(mac(1), tagged(10, arp(1, mac(1), own4)))),
                           verdict(own6), counted_as(ethernet(mac(1), be16(0x88b5) + zeros(46)))};
    };
    using Names = std::vector<std::string>;
    EXPECT_EQ(verdicts(), Names(4, "pass"));
    port.policy.block_ipv4 = true;
    EXPECT_EQ(verdicts(), (Names{"blocked_version", "blocked_version", "pass", "pass"}));
    std::swap(port.policy.block_ipv4, port.policy.block_ipv6);
    EXPECT_EQ(verdicts(), (Names{"pass", "pass", "blocked_version", "pass"}));
    port.policy.quarantine = true;
    EXPECT_EQ(verdicts(), Names(4, "quarantine"));
}

ON_BOTH_HOOKS(Exceptions);

}  // namespace
}  // namespace savi::test::exceptions_test
