// The datapath passes a DHCP client's message by itself only if savid's screening would, and reads the same
// identities.
#include <random>

#include "kernel/maps/mirror.hpp"
#include "rig.hpp"
#include "support/world.hpp"

namespace savi::test::screening_test {
namespace {

const Bytes own_identifier = option4(61, {0, 'o', 'w', 'n'});
const Bytes others_identifier = option4(61, Bytes{255} + Bytes(100, 7));
const Bytes others_duid = option6(1, Bytes{0, 3, 0, 1} + raw(mac(2)));

/// The guest behind the loopback device is guest 1. It and guest 2 have a lease of each IP version.
class Screening : public Rig {
protected:
    void SetUp() override {
        configure();
        world.on_effects = [this](const Effects& effects) {
            mirror(effects, world.engine.table(), world.engine.ports(), maps,
                   [](const Binding&, std::string_view cause) { FAIL() << cause; });
        };
        world.claim(guest(1), std::string(own_local));
        for (const int number : {1, 2}) {
            const auto exchange = [&](const std::optional<DhcpMessage>& request,
                                      const std::optional<DhcpMessage>& reply) {
                world.client(guest(number), request.value());
                world.server(reply.value());
            };
            const auto identifier = number == 1 ? own_identifier : others_identifier;
            exchange(decode_dhcp4(Bootp{.hardware = mac(number), .options = type4(3) + identifier}.bytes()),
                     decode_dhcp4(Bootp{.operation = 2,
                                        .yours = number == 1 ? own4 : other4,
                                        .hardware = mac(number),
                                        .options = type4(5) + option4(51, be32(3600))}
                                      .bytes()));
            const auto rest = option6(1, Bytes{0, 3, 0, 1} + raw(mac(number))) + option6(2, zeros(4)) +
                              ia_na(ia_address(number == 1 ? own6 : other6, 3600, 3600));
            exchange(decode_dhcp6(Bytes{3, 0, 0, 1} + rest), decode_dhcp6(Bytes{7, 0, 0, 1} + rest));
        }
        ASSERT_EQ(world.engine.table().count(), 5U);
    }

    void TearDown() override {
        for (const int number : {1, 2}) world.engine.topology.remove_port(guest(number).port, world.now);
        world.pass(2h);
        Rig::TearDown();
    }

    bool passes(Family family, const Bytes& message) {
        const bool dropped =
            drops(ethernet(mac(1), family == Family::ipv4 ? ipv4(own4, 17, udp(68, 67, message))
                                                          : ipv6(own_local, 17, udp(546, 547, message))));
        punts();
        return !dropped;
    }

    World world;
};
ON_BOTH_HOOKS(Screening);

TEST_P(Screening, AnothersIdentityIsHeldForAsLongAsItHasItsLease) {
    const auto request4 = Bootp{.options = type4(3) + others_identifier}.bytes();
    const auto request6 = Bytes{3, 0, 0, 2} + ia_na({}) + others_duid;
    EXPECT_FALSE(passes(Family::ipv4, request4));
    EXPECT_FALSE(passes(Family::ipv6, request6));
    EXPECT_TRUE(passes(Family::ipv4, Bootp{.options = type4(3) + own_identifier}.bytes()));
    EXPECT_TRUE(passes(Family::ipv4, Bootp{.options = type4(1) + others_identifier}.bytes()));
    EXPECT_TRUE(passes(Family::ipv6, Bytes{3, 0, 0, 2} + ia_pd({}) + others_duid));
    world.engine.topology.remove_port(guest(2).port, world.now);
    world.flush_effects();
    EXPECT_TRUE(passes(Family::ipv4, request4));
    EXPECT_TRUE(passes(Family::ipv6, request6));
}

TEST_P(Screening, WhatTheDatapathPassesSavidWouldPassToo) {
    // The limit on clients is savid's alone.
    world.configure("[[port]]\nname = 'vnet1'\nmax_bindings = 1000");
    std::mt19937 random(static_cast<unsigned>(1 + GTEST_FLAG_GET(random_seed)));
    const auto some_of = [&](const std::vector<Bytes>& parts) {
        Bytes joined;
        for (auto count = random() % 4; count > 0; --count)
            joined = joined + parts.at(random() % parts.size());
        return joined;
    };
    const std::vector<Bytes> options4{own_identifier,
                                      others_identifier,
                                      option4(61, Bytes{1} + raw(mac(2))),
                                      option4(50, raw(own4)),
                                      option4(50, raw(other4)),
                                      option4(80, {}),
                                      option4(52, {3}),
                                      type4(7),
                                      zeros(1),
                                      option4(61, {})};
    const std::vector<Bytes> options6{option6(1, Bytes{0, 3, 0, 1} + raw(mac(1))),
                                      others_duid,
                                      ia_na({}),
                                      ia_na(ia_address(own6, 0, 0)),
                                      ia_na(ia_address(other6, 0, 0)),
                                      ia_pd(ia_prefix("2001:db8::20/128", 0)),
                                      option6(14, {})};
    std::array<int, 2> outcomes{};
    for (int round = 0; round < 20000; ++round) {
        const auto family = families.at(random() % 2);
        const auto type = 1 + static_cast<int>(random() % 9);
        auto message = family == Family::ipv6 ? Bytes{static_cast<uint8_t>(type), 0, 0, 9} +
                                                    some_of(options6) + some_of(options6)
                                              : Bootp{.client = random() % 2 == 0 ? own4 : other4,
                                                      .hardware = mac(random() % 8 == 0 ? 2 : 1),
                                                      .file = some_of(options4),
                                                      .options = type4(type) + some_of(options4)}
                                                    .bytes();
        if (random() % 4 == 0)
            message.at(message.size() - 1 - random() % std::min<size_t>(message.size(), 40)) =
                static_cast<uint8_t>(random() % 64);
        const bool passed = passes(family, message);
        ++outcomes.at(passed ? 1 : 0);
        if (!passed) continue;
        auto decoded = (family == Family::ipv4 ? decode_dhcp4 : decode_dhcp6)(message);
        ASSERT_TRUE(decoded) << testing::PrintToString(message);
        // Damage inside an association hides no identity. savid trusts no answer to such a message with more
        // than a lease.
        if (family == Family::ipv6) decoded->ambiguous = false;
        if (decoded->kind == DhcpKind::other) continue;
        ASSERT_EQ(world.screen(guest(1), *decoded), "pass") << testing::PrintToString(message);
    }
    EXPECT_GT(std::ranges::min(outcomes), 4000);
}

}  // namespace
}  // namespace savi::test::screening_test
