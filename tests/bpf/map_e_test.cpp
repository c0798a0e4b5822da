// RFC 7597 section 8.1, on both hooks.
#include <atomic>
#include <random>
#include <thread>

#include "features/all.hpp"
#include "features/map_e/config.hpp"
#include "features/map_e/maps.hpp"
#include "rig.hpp"

namespace savi::test::map_e_test {
namespace {

constexpr std::string_view relay = "2001:db8:ffff::1";
constexpr std::string_view edge = "2001:db8:12:3400:0:c000:212:34";  // 192.0.2.18 with PSID 0x34
constexpr std::string_view peer = "2001:db8:13:3500:0:c000:213:35";
const std::string shared_rule =
    "[[map_e.rule]]\nipv6_prefix = '2001:db8::/40'\nipv4_prefix = '192.0.2.0/24'\nea_length = 16\n";

Bytes bare(const Bytes& packet) {
    return {packet.begin() + 2, packet.end()};
}

Bytes inner(std::string_view source, int port, int protocol = 17,
            std::string_view destination = "198.51.100.1", int to_port = 80) {
    return bare(with(ipv4(source, protocol, udp(port, to_port, zeros(20))), 18, raw(destination)));
}

Bytes icmp(std::string_view source, uint8_t type, size_t identifier, const Bytes& quote = {}) {
    return bare(ipv4(source, 1, Bytes{type, 0, 0, 0} + be16(identifier) + be16(1) + quote));
}

Bytes tunnel(std::string_view source, const Bytes& payload, std::string_view destination = relay,
             int next = 4) {
    return ethernet(mac(1), with(ipv6(source, next, payload), 26, raw(destination)));
}

class MapE : public Rig {
protected:
    static std::shared_ptr<const map_e::Domain> domain_of(const std::string& text) {
        const auto config =
            parse_config("[[map_e]]\ninterface = 'lo'\nbr_address = '2001:db8:ffff::1'\n" + text, "test");
        if (!config) throw std::invalid_argument(config.error());
        return config->feature<map_e::Sections>().all.at(0).domain;
    }
    void install(const std::string& text) {
        port.role = Role::watched;
        port.policy.ipv4 = port.policy.ipv6 = {.trust = true};
        port.policy.checks.map_e = true;
        configure();
        ASSERT_TRUE(rules.install({{loopback, domain_of(text)}}));
    }
    void TearDown() override {
        EXPECT_TRUE(rules.install({}));
        maps.set_host_addresses({});
        Rig::TearDown();
    }
    /// Also checks that the frame passes without the filter, and that a tag, which leads off the fast path,
    /// changes nothing.
    std::string verdict(const Bytes& frame) {
        auto unguarded = port;
        unguarded.policy.checks = {};
        unguarded.role = Role::watched;
        EXPECT_TRUE(maps.put_port(unguarded, {true}, false));
        EXPECT_FALSE(drops(frame));
        configure();
        auto result = counted_as(frame, !port.is_monitored());
        EXPECT_EQ(counted_as(cut(frame, 12) + tagged(0, Bytes(frame.begin() + 12, frame.end())),
                             !port.is_monitored()),
                  result);
        return result;
    }

    MapEMaps rules{programs()};
};
ON_BOTH_HOOKS(MapE);

TEST_P(MapE, ARelayChecksAddressAndPort) {
    install("role = 'br'\n" + shared_rule);
    for (int range = 1; range < 64; ++range)
        EXPECT_FALSE(drops(tunnel(edge, inner("192.0.2.18", range * 1024 + 208 + range % 4))));
    for (const int protocol : {6, 17, 33, 132, 136}) {
        EXPECT_EQ(verdict(tunnel(edge, inner("192.0.2.18", 1232, protocol))), "pass");
        for (const int foreign : {208, 1231, 1236})
            EXPECT_EQ(verdict(tunnel(edge, inner("192.0.2.18", foreign, protocol))), "map_e_source_port");
    }
    EXPECT_EQ(verdict(tunnel(edge, inner("192.0.2.19", 1232))), "map_e_source_address");
    EXPECT_EQ(verdict(tunnel(edge, inner("192.0.2.18", 1232, 47))), "map_e_no_port");
    EXPECT_EQ(verdict(tunnel(edge, cut(inner("192.0.2.18", 1232), 19))), "map_e_malformed");
    EXPECT_EQ(verdict(tunnel("2001:db8:100::1", inner("192.0.2.18", 1232))), "map_e_no_rule");
    EXPECT_EQ(verdict(tunnel(relay, inner("192.0.2.18", 1232))), "map_e_no_rule");
    EXPECT_EQ(verdict(tunnel(edge, inner("192.0.2.18", 1232), "2001:db8:ffff::2")),
              "map_e_wrong_destination");
    const auto with_options = bare(ipv4("192.0.2.18", 17, udp(1232, 9, zeros(8)), 0, Bytes(8, 1)));
    EXPECT_EQ(verdict(tunnel(edge, with_options)), "pass");
    for (const auto& [number, expected] : {std::pair(1232, "pass"), std::pair(1236, "map_e_source_port")})
        EXPECT_EQ(
            verdict(tunnel(edge, Bytes{4, 0, 4, 1, 4, 1, 1, 0} + inner("192.0.2.18", number), relay, 60)),
            expected);
    port.policy.mode = Mode::monitor;
    EXPECT_EQ(verdict(tunnel(edge, inner("192.0.2.19", 1232))), "map_e_source_address");
}

TEST_P(MapE, OtherTrafficIsUntouched) {
    install("role = 'br'\n" + shared_rule);
    maps.set_host_addresses({ip("2001:db8:ffff::7")});
    const auto spoofed = inner("10.0.0.1", 1);
    for (const auto& frame :
         {tunnel(edge, udp(1, 2, spoofed), relay, 17), tunnel(edge, zeros(40), relay, 41),
          ethernet(mac(1), datagram("10.0.0.1")), tunnel("2001:db9::1", spoofed, "2001:db9::2"),
          tunnel("2001:db8:12:3401::5", spoofed, "2001:db9::2"), tunnel(relay, spoofed, edge),
          ethernet(mac(1), router_advertisement("fe80::1"))})
        EXPECT_EQ(verdict(frame), "pass");
    EXPECT_EQ(verdict(tunnel("2001:db8:12:3401::5", spoofed, "2001:db8:ffff::7")), "map_e_wrong_destination");
}

TEST_P(MapE, IcmpHasThePortOfItsIdentifierOrItsQuote) {
    install("role = 'br'\n" + shared_rule);
    for (const auto& [number, expected] : {std::pair(1232, "pass"), std::pair(1236, "map_e_source_port")}) {
        const auto id = static_cast<size_t>(number);
        for (const auto& message :
             {icmp("192.0.2.18", 8, id), icmp("192.0.2.18", 0, id),
              icmp("192.0.2.18", 3, 0, cut(inner("198.51.100.1", 80, 6, "192.0.2.18", number), 28)),
              icmp("192.0.2.18", 11, 0, icmp("198.51.100.1", 0, id))})
            EXPECT_EQ(verdict(tunnel(edge, message)), expected);
    }
    EXPECT_EQ(verdict(tunnel(edge, icmp("192.0.2.18", 3, 1232, zeros(4)))), "map_e_no_port");
}

TEST_P(MapE, FragmentsNeedNoOrderAndASpoofedFlowLosesItsFirst) {
    install("role = 'br'\n" + shared_rule);
    const auto piece = [](std::string_view source, int number, int where) {
        return with(inner(source, number), 6, be16(static_cast<size_t>(where)));
    };
    EXPECT_EQ(verdict(tunnel(edge, piece("192.0.2.18", 1, 100))), "pass");
    EXPECT_EQ(verdict(tunnel(edge, piece("192.0.2.18", 1232, 0x2000))), "pass");
    EXPECT_EQ(verdict(tunnel(edge, piece("192.0.2.18", 1, 0x2000))), "map_e_source_port");
    EXPECT_EQ(verdict(tunnel(edge, piece("192.0.2.19", 1232, 100))), "map_e_source_address");
    EXPECT_EQ(verdict(tunnel(edge, with(piece("192.0.2.18", 1232, 0x2000), 2, be16(20)))), "map_e_no_port");

    const auto outer = [](std::string_view source, int next, int offset, const Bytes& rest) {
        return tunnel(source, fragment(next, offset, true, rest), relay, 44);
    };
    EXPECT_EQ(verdict(outer(edge, 4, 1232, zeros(8))), "pass");
    EXPECT_EQ(verdict(outer(edge, 60, 1232, zeros(8))), "pass");
    EXPECT_EQ(verdict(outer(edge, 60, 0, extension(4, with(inner("192.0.2.18", 1232), 2, be16(3000))))),
              "pass");
    EXPECT_EQ(verdict(outer(edge, 4, 0, inner("192.0.2.18", 1))), "map_e_source_port");
    EXPECT_EQ(verdict(outer(edge, 4, 0, cut(inner("192.0.2.18", 1232), 16))), "map_e_malformed");
    EXPECT_EQ(verdict(outer(edge, 60, 0, extension(60, {}))), "map_e_malformed");
    EXPECT_EQ(verdict(outer(edge, 60, 0, extension(4, {}))), "map_e_malformed");
    EXPECT_EQ(verdict(outer("2001:db9::1", 4, 1232, zeros(8))), "map_e_no_rule");
}

TEST_P(MapE, ACustomerEdgeInBothTopologies) {
    const std::string role = "role = 'ce'\nend_user_prefix = '2001:db8:12:3400::/56'\n";
    const auto from_peer = [](int number) {
        return tunnel(peer, inner("192.0.2.19", number, 17, "192.0.2.18", 1232), edge);
    };
    install(role + shared_rule);
    EXPECT_EQ(verdict(tunnel(relay, inner("1.2.3.4", 80, 6, "192.0.2.18", 1232), edge)), "pass");
    EXPECT_EQ(verdict(tunnel(relay, inner("1.2.3.4", 80, 6, "192.0.2.19", 1232), edge)), "map_e_not_own");
    EXPECT_EQ(verdict(tunnel(relay, inner("1.2.3.4", 80, 6, "192.0.2.18", 208), edge)), "map_e_not_own");
    EXPECT_EQ(
        verdict(tunnel(relay, with(icmp("1.2.3.4", 3, 0, inner("192.0.2.18", 1232)), 16, raw("192.0.2.18")),
                       edge)),
        "pass");
    EXPECT_EQ(verdict(tunnel(relay, inner("1.2.3.4", 80, 6, "192.0.2.18", 1232), peer)),
              "map_e_wrong_destination");
    EXPECT_EQ(verdict(from_peer(1236)), "map_e_no_rule");
    install(role + shared_rule + "type = 'both'");
    EXPECT_EQ(verdict(from_peer(1236)), "pass");
    EXPECT_EQ(verdict(from_peer(1232)), "map_e_source_port");
    install("role = 'br'\n" + shared_rule + "type = 'both'");  // in front of a mesh
    EXPECT_EQ(verdict(from_peer(1236)), "pass");
    EXPECT_EQ(verdict(from_peer(1232)), "map_e_source_port");
}

TEST_P(MapE, TheDraftLayoutAndOffsetZero) {
    install("role = 'br'\n" + shared_rule + "interface_id = 'draft'");
    const std::string_view old_edge = "2001:db8:12:3400:c0:2:1200:3400";
    EXPECT_EQ(verdict(tunnel(old_edge, inner("192.0.2.18", 0x1340))), "pass");
    EXPECT_EQ(verdict(tunnel(old_edge, inner("192.0.2.18", 0x0340))), "map_e_source_port");
    EXPECT_EQ(verdict(tunnel(old_edge, inner("192.0.2.18", 0x1340), "2001:db9::1")),
              "map_e_wrong_destination");
    install("role = 'br'\n" + shared_rule + "psid_offset = 0");
    EXPECT_EQ(verdict(tunnel("2001:db8:12::1", inner("192.0.2.18", 80))), "pass");
    EXPECT_EQ(verdict(tunnel("2001:db8:12::1", inner("192.0.2.18", 256))), "map_e_source_port");
}

TEST_P(MapE, TheDelegatedPrefixIsCheckedFirst) {
    install("role = 'br'\n" + shared_rule);
    port = validating_port();
    port.policy.checks.map_e = true;
    bind("2001:db8:12:3400::/56", {mac(1)});
    EXPECT_EQ(verdict(tunnel(edge, inner("192.0.2.18", 1232))), "pass");
    EXPECT_EQ(verdict(tunnel(edge, inner("192.0.2.19", 1236))), "map_e_source_address");
    EXPECT_EQ(verdict(tunnel(peer, inner("192.0.2.19", 1236))), "unbound_source");
    EXPECT_EQ(verdict(tunnel(peer, inner("192.0.2.18", 1))), "unbound_source");
}

TEST_P(MapE, RulesAreSwappedWithNoMomentBetween) {
    install("role = 'br'\n" + shared_rule);
    const auto good = tunnel(edge, inner("192.0.2.18", 1232));
    const auto bad = tunnel(edge, inner("192.0.2.19", 1232));
    std::atomic<bool> done = false;
    std::thread swapper([&] {
        for (int i = 0; i < 100; ++i) {
            // Either set alone gives the same verdicts. A mix of the two would not.
            const std::string other =
                "[[map_e.rule]]\nipv6_prefix = '2001:db8::/32'\nipv4_prefix = '198.51.100.19/32'\nea_length "
                "= "
                "0\n";
            EXPECT_TRUE(rules.install(
                {{loopback, domain_of("role = 'br'\n" + (i % 2 == 0 ? other : "") + shared_rule)}}));
            std::this_thread::sleep_for(std::chrono::milliseconds(2));
        }
        done = true;
    });
    int wrong = 0;
    while (!done) wrong += drops(good) || !drops(bad) ? 1 : 0;
    swapper.join();
    EXPECT_EQ(wrong, 0);
}

/// The mapping on strings of binary digits, as RFC 7597's figures draw it.
struct PlainRule {
    std::string ipv6, ipv4, psid;
    size_t ea = 0, offset = 0;

    /// The bits that the IPv4 source starts with, and those of the PSID.
    [[nodiscard]] std::pair<std::string, std::string> mapped(const std::string& source) const {
        const auto all = ipv4 + source.substr(ipv6.size(), ea) + psid;
        return {all.substr(0, 32), all.size() > 32 ? all.substr(32) : ""};
    }
    [[nodiscard]] bool allows(const std::string& source, const std::string& address,
                              const std::string& port) const {
        const auto [start, set] = mapped(source);
        return address.starts_with(start) &&
               (set.empty() || (port.substr(offset).starts_with(set) &&
                                (offset == 0 || port.substr(0, offset).contains('1'))));
    }
};

IpAddress from_bits(std::string bits, Family family) {
    bits.resize(128, '0');
    Bytes bytes;
    for (size_t at = 0; at < bits.size(); at += 8)
        bytes.push_back(static_cast<uint8_t>(std::stoul(bits.substr(at, 8), nullptr, 2)));
    return {family, bytes};
}

TEST_P(MapE, TenThousandRandomRulesAgreeWithAPlainModel) {
    std::mt19937 random(static_cast<unsigned>(1 + GTEST_FLAG_GET(random_seed)));
    const auto fill = [&](std::string bits, size_t size) {
        while (bits.size() < size) bits += random() % 2 == 0 ? '0' : '1';
        return bits;
    };
    std::map<std::string, PlainRule> engine;
    std::vector<std::string> order;
    auto domain = std::make_shared<map_e::Domain>(map_e::Domain{map_e::NodeRole::br, {ip(relay)}});
    while (engine.size() < 10000) {
        // Every third rule lies inside an earlier one.
        PlainRule plain{fill(random() % 3 == 0 && !order.empty() ? order[random() % order.size()] : "01",
                             16 + random() % 100),
                        fill("", random() % 33)};
        plain.ea = random() % (1 + std::min<size_t>(48 - plain.ipv4.size(), 128 - plain.ipv6.size()));
        if (plain.ipv4.size() + plain.ea == 32) plain.psid = fill("", random() % 17);
        const auto psid_length = plain.mapped(std::string(128, '0')).second.size();
        plain.offset = random() % std::min<size_t>(16, 17 - psid_length);
        if (!engine.emplace(plain.ipv6, plain).second) continue;
        order.push_back(plain.ipv6);
        map_e::RuleSpec spec{map_e::RuleId{static_cast<uint32_t>(engine.size())},
                             {from_bits(plain.ipv6, Family::ipv6), static_cast<uint8_t>(plain.ipv6.size())},
                             {from_bits(plain.ipv4, Family::ipv4), static_cast<uint8_t>(plain.ipv4.size())},
                             static_cast<uint8_t>(plain.ea),
                             static_cast<uint8_t>(plain.offset),
                             static_cast<uint8_t>(psid_length)};
        if (!plain.psid.empty())
            spec.psid = map_e::Psid{static_cast<uint16_t>(std::stoul(plain.psid, nullptr, 2))};
        domain->rules[spec.id] = map_e::Rule::make(spec).value();
    }
    install("role = 'br'\n" + shared_rule);
    ASSERT_TRUE(rules.install({{loopback, domain}}));

    std::array<int, 2> outcomes{};
    for (int round = 0; round < 5000; ++round) {
        const auto source = fill(order[random() % order.size()], 128);
        auto longest = source;
        while (!engine.contains(longest)) longest.pop_back();
        const auto& plain = engine.at(longest);
        const auto [start, set] = plain.mapped(source);
        auto inside = fill(start, 32) + fill(fill("", plain.offset) + set, 16);
        if (random() % 2 == 0) inside[random() % 48] ^= 1;
        const auto address = from_bits(inside, Family::ipv4);
        const auto number = std::stoi(inside.substr(32), nullptr, 2);
        const bool allowed = plain.allows(source, inside.substr(0, 32), inside.substr(32));
        const auto sender = from_bits(source, Family::ipv6);
        ASSERT_EQ(!drops(tunnel(to_string(sender), inner(to_string(address), number))), allowed)
            << "round " << round;
        ++outcomes.at(allowed ? 1 : 0);

        // The calculator goes the other way, and must arrive at the same subscriber.
        const auto& rule = domain->rules.at(
            map_e::RuleId{static_cast<uint32_t>(std::ranges::find(order, longest) - order.begin() + 1)});
        if (allowed) {
            ASSERT_EQ(rule.subscriber_with(address, PortNumber{static_cast<uint16_t>(number)}),
                      rule.subscriber_at(Prefix(sender)));
        }
    }
    EXPECT_GT(std::ranges::min(outcomes), 1000);
}

}  // namespace
}  // namespace savi::test::map_e_test
