// The verdict, on both hooks.
#include <linux/pkt_cls.h>

#include <random>

#include "cases.hpp"
#include "kernel/maps/layout.hpp"
#include "kernel/maps/mirror.hpp"
#include "rig.hpp"
#include "support/world.hpp"

namespace savi::test::verdict_test {
namespace {

using Kinds = std::vector<PacketEventKind>;

Bytes from_guest(const Bytes& packet) {
    return ethernet(mac(1), packet, {{0x33, 0x33, 0, 0, 0, 1}});
}

const Bytes discover = from_guest(ipv4("0.0.0.0", 17, udp(68, 67, Bootp{.options = type4(1)}.bytes())));
const Bytes offer = from_guest(datagram("192.0.2.1", 68, zeros(300)));
const Bytes reply6 = from_guest(datagram("fe80::1", 546));

class Verdict : public Rig {};
ON_BOTH_HOOKS(Verdict);

TEST_P(Verdict, LegitimateFramesPass) {
    for (const auto& each : legitimate_cases()) EXPECT_EQ(counted_as(each.frame), "pass") << each.name;
}

TEST_P(Verdict, ForgedFramesAreDroppedAndCountedAndPassWithoutTheFilter) {
    for (const auto& each : forged_cases()) {
        maps.erase_port(loopback);
        const auto unguarded = try_drops(each.frame);
        if (!unguarded && each.verdict == "malformed") {
            std::cout << "skipped '" << each.name
                      << "': this kernel refuses it in a test run; its wrapped forms run\n";
            continue;
        }
        EXPECT_EQ(unguarded, false) << each.name;
        configure();
        EXPECT_EQ(counted_as(each.frame), each.verdict) << each.name;
    }
}

TEST_P(Verdict, MonitorModeCountsTheSameAndDropsNothing) {
    port.policy.mode = Mode::monitor;
    configure();
    for (const auto& each : forged_cases())
        EXPECT_TRUE(counted_as(each.frame, false) == each.verdict || !try_drops(each.frame)) << each.name;
    punts();
    EXPECT_FALSE(drops(offer));
    EXPECT_EQ(punts(), Kinds{});  // a rogue server is not believed
}

TEST_P(Verdict, ATrustedPortPassesEverything) {
    port.policy.ipv4 = port.policy.ipv6 = {.trust = true};
    configure();
    for (const auto& each : forged_cases()) EXPECT_NE(try_drops(each.frame), true) << each.name;
    EXPECT_TRUE(maps.counts().empty());
}

TEST_P(Verdict, AttributesHoldForEachFamily) {
    const auto spoofed4 = from_guest(datagram(other4));
    const auto spoofed6 = from_guest(datagram(other6));
    port.policy.ipv4 = {};
    port.policy.ipv6.dhcp_trust = true;
    configure();
    EXPECT_FALSE(drops(spoofed4));
    EXPECT_TRUE(drops(offer));
    EXPECT_FALSE(drops(discover));
    EXPECT_EQ(punts(), Kinds{});
    EXPECT_FALSE(drops(reply6));
    EXPECT_EQ(punts(), Kinds{PacketEventKind::dhcp_server});
    EXPECT_EQ(counted_as(spoofed6), "unbound_source");
    EXPECT_EQ(maps.count({loopback, Family::ipv4, DropReason::rogue_dhcp_server}), (Count{1, offer.size()}));
}

TEST_P(Verdict, WithoutFirstComeLinkLocalSourcesPass) {
    configure(false);
    EXPECT_EQ(counted_as(from_guest(neighbour("fe80::99", 136, "fe80::99", mac_option(2, mac(1))))), "pass");
    EXPECT_EQ(counted_as(from_guest(neighbour("fe80::99", 136, "fe80::99", mac_option(2, mac(2))))),
              "nd_link_layer");
    EXPECT_EQ(counted_as(from_guest(neighbour("fe80::99", 136, other6))), "nd_target");
    EXPECT_EQ(counted_as(from_guest(datagram(other6))), "unbound_source");
    EXPECT_EQ(counted_as(from_guest(datagram("fe80::5a71:1:2:3"))), "unbound_source");
}

TEST_P(Verdict, ThePvidIsTheUntaggedVlan) {
    port.vlans = {VlanId{5}, {}};
    configure();
    EXPECT_FALSE(drops(from_guest(tagged(5, datagram(own4)))));
    EXPECT_TRUE(drops(from_guest(tagged(5, tagged(10, datagram(own4))))));
}

TEST_P(Verdict, AFrameInSeveralBuffers) {
    if (GetParam() == Program::tc)
        GTEST_SKIP() << "a tc test run takes one page at most; the lab sends jumbo frames";
    EXPECT_EQ(counted_as(from_guest(datagram(own6, 9, zeros(8900)))), "pass");
    const auto far = extension(60, extension(60, extension(17, udp(547, 546, zeros(9)), 2048), 2048), 2048);
    EXPECT_EQ(counted_as(from_guest(ipv6(own6, 60, far))), "rogue_dhcp_server");
}

TEST_P(Verdict, DataOnlyMarksItsBindingAndIsNotPunted) {
    for (const auto* address : {"192.0.2.10", "2001:db8::10", "2001:db8:100::/56"}) {
        const BindingKey key{prefix(address), Method::manual, {}, loopback};
        EXPECT_FALSE(maps.take_usage(key));
        EXPECT_FALSE(drops(from_guest(datagram(to_string(key.prefix.address())))));
        EXPECT_TRUE(maps.take_usage(key));
        EXPECT_FALSE(maps.take_usage(key));
    }
    EXPECT_EQ(ring->drain(SIZE_MAX, [](const PacketEvent&) {}), 0U);
}

TEST_P(Verdict, APuntTellsWhereItsPacketIs) {
    const auto message = udp(546, 547, dhcp6(3, {}));
    EXPECT_EQ(counted_as(from_guest(arp(1, mac(1), own4))), "pass");  // its MAC is known from here on
    EXPECT_FALSE(drops(from_guest(tagged(10, ipv6(own_local, 0, extension(17, message)) + zeros(9)))));
    EXPECT_EQ(ring->drain(SIZE_MAX,
                          [&](const PacketEvent& event) {
                              EXPECT_EQ(event.kind, PacketEventKind::dhcp_client);
                              EXPECT_EQ(event.source, (Anchor{loopback, {VlanId{10}}, mac(1)}));
                              EXPECT_TRUE(
                                  std::ranges::equal(event.packet.subspan(event.transport_offset), message));
                          }),
              1U);
}

TEST_P(Verdict, EachKindOfPuntHasItsOwnRate) {
    port.policy.rate_limit = 1;
    configure();
    const auto passed = [&](const Bytes& frame) {
        int count = 0;
        for (int i = 0; i < 50; ++i) count += drops(frame) ? 0 : 1;
        return count;
    };
    const auto lost = maps.losses().rate_limited;
    const auto discovers = passed(discover);
    const auto dads = passed(from_guest(neighbour("::", 135, own6)));
    EXPECT_EQ(passed(from_guest(datagram(other6))), 0);
    EXPECT_EQ(passed(from_guest(neighbour(own6, 136, own6))), 50);  // an owner may always defend
    const auto kinds = punts();
    for (const auto kind : {PacketEventKind::dhcp_client, PacketEventKind::nd, PacketEventKind::claim}) {
        EXPECT_GE(std::ranges::count(kinds, kind), 2);
        EXPECT_LT(std::ranges::count(kinds, kind), 10);
    }
    EXPECT_EQ(std::ranges::count(kinds, PacketEventKind::dhcp_client), discovers);
    EXPECT_EQ(maps.count({loopback, Family::ipv6, DropReason::rate_limit}).packets,
              50U - static_cast<unsigned>(dads));
    EXPECT_GT(maps.losses().rate_limited, lost + 100);
}

TEST_P(Verdict, AGuestCannotDrawPuntsThroughATrustedPort) {
    port.policy.rate_limit = 1;
    configure();
    const auto query = from_guest(ipv4(own4, 17, udp(68, 53, zeros(20))));
    int passed = 0;
    for (int i = 0; i < 50; ++i) passed += drops(query) ? 0 : 1;
    EXPECT_GE(passed, 2);
    EXPECT_LT(passed, 10);
    EXPECT_EQ(punts(), Kinds(static_cast<size_t>(passed), PacketEventKind::dhcp_client));
    port.policy.ipv4 = {.trust = true};
    configure();
    EXPECT_FALSE(drops(from_guest(ipv4("192.0.2.1", 17, udp(67, 67, Bootp{.operation = 2}.bytes())))));
    EXPECT_EQ(punts(), Kinds{});
}

TEST_P(Verdict, AFullRingIsCountedAndStopsNoTraffic) {
    port.policy.ipv4 = {.trust = true};
    configure();
    const auto lost = maps.losses().ring_full;
    const auto large = from_guest(datagram("192.0.2.1", 68, zeros(3000)));
    for (int i = 0; i < 1500; ++i) ASSERT_FALSE(drops(large));
    EXPECT_EQ(punts().size() + maps.losses().ring_full - lost, 1500U);
    EXPECT_GT(maps.losses().ring_full, lost);
}

TEST_P(Verdict, OnlyAUnicastAdvertisementToThisHostIsPuntedForSend) {
    ASSERT_TRUE(maps.put_port(port, {true, true}, false));
    const auto answer = ethernet(mac(1), neighbour(own6, 136, own6));
    EXPECT_FALSE(drops(answer));
    EXPECT_EQ(punts(), Kinds{});
    maps.set_host_addresses({IpAddress(Family::ipv6, ByteView(answer).subspan(14 + 24))});
    EXPECT_FALSE(drops(answer));
    EXPECT_EQ(punts(), Kinds{PacketEventKind::nd});
    maps.set_host_addresses({});
}

TEST_P(Verdict, AFloodIsCountedWholeAndSampledSparingly) {
    const auto spoofed = from_guest(datagram(other4));
    const auto start = BootClock::now();
    for (int i = 0; i < 500; ++i) ASSERT_TRUE(drops(spoofed));
    const auto tenths = (BootClock::now() - start) / 100ms;
    EXPECT_EQ(maps.count({loopback, Family::ipv4, DropReason::unbound_source}),
              (Count{500, 500 * spoofed.size()}));
    int samples = 0;
    ring->drain(SIZE_MAX,
                [&](const PacketEvent& event) { samples += event.kind == PacketEventKind::sample ? 1 : 0; });
    EXPECT_GE(samples, 1);
    EXPECT_LE(samples, 12 + tenths);
}

class Egress : public Rig {};
INSTANTIATE_TEST_SUITE_P(Hook, Egress, testing::Values(Program::to_port));

TEST_P(Egress, NoConflictCheckReachesAValidatingPort) {
    const auto dad = [](std::string_view target) { return from_guest(neighbour("::", 135, target)); };
    const auto probe = from_guest(arp(1, mac(1), "0.0.0.0", own4));
    for (const auto target : {own6, own_local, tentative6, other6, std::string_view("2001:db8:100::5")}) {
        EXPECT_TRUE(drops(dad(target)));
        EXPECT_TRUE(drops(with(dad(target), 0, raw(mac(1)))));
    }
    EXPECT_TRUE(drops(probe));
    EXPECT_FALSE(drops(from_guest(neighbour("fe80::1", 135, own6))));
    EXPECT_FALSE(drops(from_guest(arp(1, mac(1), other4, own4))));
    configure(false);
    EXPECT_TRUE(drops(dad(own6)));
    EXPECT_FALSE(drops(dad(own_local))) << "nothing binds it, so savid cannot answer for it";
    port.policy.mode = Mode::monitor;
    configure();
    EXPECT_FALSE(drops(dad(own6)) || drops(probe));
}

TEST_P(Egress, TheHostsOwnRepliesArePunted) {
    for (const auto& frame :
         {offer, reply6, from_guest(router_advertisement("fe80::1")), from_guest(datagram(own4))})
        EXPECT_EQ(run_program(programs().fd(Program::from_host), frame).value().verdict, TC_ACT_UNSPEC);
    EXPECT_EQ(punts(),
              (Kinds{PacketEventKind::dhcp_server, PacketEventKind::dhcp_server, PacketEventKind::nd}));
}

TEST(Mirror, TheKernelsMapsEqualTheTableAfterEveryStep) {
    const Maps maps(programs());
    World world;
    const auto& table = world.engine.table();
    world.on_effects = [&](const Effects& effects) {
        mirror(effects, table, {}, maps, [](const Binding&, std::string_view cause) { FAIL() << cause; });
    };
    std::mt19937 random(1);
    for (int i = 0; i < 2000; ++i) {
        world.step(static_cast<uint32_t>(random()));
        size_t expected = 0;
        table.for_each([&](const Binding& row) { expected += table.enforced(row.key) == &row ? 1 : 0; });
        maps.scan_bindings([&](const BindingKey& key, const savi_binding& value) {
            const auto entry = layout::binding(key, value);
            const Binding* row = table.enforced(entry.key);
            ASSERT_NE(row, nullptr);
            EXPECT_EQ(std::tuple(entry.key, entry.macs, entry.in_force(), entry.expires),
                      std::tuple(row->key, row->macs, row->in_force(), row->expires));
            --expected;
        });
        ASSERT_EQ(expected, 0U);
    }
    mirror_table(BindingTable(), {}, maps, {});
}

}  // namespace
}  // namespace savi::test::verdict_test
