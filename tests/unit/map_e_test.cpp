// The mapping of RFC 7597, and provisioning by RFC 7598.
#include <gmock/gmock.h>

#include <random>

#include "features/map_e/overlap.hpp"
#include "features/map_e/provisioning.hpp"
#include "support/world.hpp"

namespace savi::test::map_e_test {
namespace {

using namespace map_e;
using testing::HasSubstr;

Rule rule(std::string_view ipv6, std::string_view ipv4, uint8_t ea_length, RuleSpec more = {}) {
    more.ipv6_prefix = prefix(ipv6);
    more.ipv4_prefix = prefix(ipv4);
    more.ea_length = ea_length;
    return Rule::make(more).value();
}

std::string ranges_of(const PortSet& set) {
    std::string text;
    const auto ranges = set.ranges();
    for (const auto& [first, last] : {ranges.front(), ranges.back()})
        text +=
            std::to_string(std::to_underlying(first)) + "-" + std::to_string(std::to_underlying(last)) + " ";
    return text + "in " + std::to_string(ranges.size());
}

TEST(AppendixA, SharedAddressBothWays) {
    const auto basic = rule("2001:db8::/40", "192.0.2.0/24", 16);
    const map_e::Subscriber expected{prefix("2001:db8:12:3400::/56"),
                                     prefix("192.0.2.18"),
                                     {Psid{0x34}, 8, 6},
                                     ip("2001:db8:12:3400:0:c000:212:34")};
    EXPECT_EQ(basic.subscriber_at(prefix("2001:db8:12:3400::/56")), expected);
    EXPECT_EQ(basic.subscriber_with(ip("192.0.2.18"), PortNumber{1232}), expected);
    EXPECT_EQ(basic.subscriber_at(Prefix(expected.ce_address)), expected);
    EXPECT_EQ(ranges_of(expected.ports), "1232-1235 64720-64723 in 63");
    EXPECT_THAT(basic.subscriber_with(ip("192.0.2.18"), PortNumber{208}).error(),
                HasSubstr("no subscriber has port 208"));
    EXPECT_THAT(basic.subscriber_with(ip("192.0.2.18"), {}).error(), HasSubstr("takes a port"));
    EXPECT_THAT(basic.subscriber_at(prefix("2001:db8:12::/48")).error(), HasSubstr("40 + ea_length 16 = 56"));
}

TEST(AppendixA, NoEmbeddedBits) {
    const auto own = prefix("2001:db8:12:3400::/56");
    const auto whole = rule("2001:db8:12:3400::/56", "192.0.2.18/32", 0).subscriber_at(own).value();
    EXPECT_EQ(whole.ce_address, ip("2001:db8:12:3400:0:c000:212:0"));
    EXPECT_EQ(ranges_of(whole.ports), "0-65535 0-65535 in 1");
    const auto shared =
        rule("2001:db8:12:3400::/56", "192.0.2.18/32", 0, {.psid_length = 8, .psid = Psid{0x34}});
    EXPECT_EQ(shared.subscriber_at(own).value().ce_address, ip("2001:db8:12:3400:0:c000:212:34"));
    EXPECT_EQ(ranges_of(shared.subscriber_at(own).value().ports), "1232-1235 64720-64723 in 63");
    EXPECT_TRUE(shared.subscriber_with(ip("192.0.2.18"), PortNumber{2259}));
    EXPECT_FALSE(shared.subscriber_with(ip("192.0.2.18"), PortNumber{2260}));
}

TEST(Mapping, PrefixesWholeAddressesAndTheDraftLayout) {
    const auto edge = [](const Rule& by, std::string_view address, uint16_t port = 0) {
        return to_string(by.subscriber_with(ip(address), PortNumber{port}).value().ce_address);
    };
    EXPECT_EQ(edge(rule("2001:db8::/32", "20.0.0.0/8", 4), "20.169.201.219"), "2001:db8:a000::14a0:0:0");
    EXPECT_EQ(edge(rule("2001:db8::/32", "0.0.0.0/0", 32), "20.169.201.219"),
              "2001:db8:14a9:c9db:0:14a9:c9db:0");
    EXPECT_EQ(edge(rule("2001:db8::/40", "192.0.2.0/24", 16, {.interface_id = InterfaceId::draft}),
                   "192.0.2.18", 0x1340),
              "2001:db8:12:3400:c0:2:1200:3400");
    EXPECT_EQ(edge(rule("2001:db8::/64", "192.0.2.0/24", 8), "192.0.2.18"), "2001:db8::1200:c000:212:0");
    EXPECT_EQ(ranges_of({Psid{1}, 8, 0}), "256-511 256-511 in 1");
}

TEST(Mapping, TheLongestMatchWins) {
    const Rules rules{{RuleId{1}, rule("2001:db8::/32", "0.0.0.0/0", 32)},
                      {RuleId{2}, rule("2001:db8::/40", "192.0.2.0/24", 16)}};
    EXPECT_EQ(find_subscriber(rules, prefix("2001:db8:12:3400::1")).value().subscriber.ipv4,
              prefix("192.0.2.18"));
    EXPECT_EQ(find_subscriber(rules, prefix("2001:db8:102:304::1")).value().subscriber.ipv4,
              prefix("1.2.3.4"));
    EXPECT_EQ(find_subscriber(rules, ip("192.0.2.18"), PortNumber{1232}).value().rule.ea_length, 16);
    EXPECT_FALSE(find_subscriber(rules, prefix("2001:db9::1")));
}

TEST(MapEConfig, AnInconsistentRuleIsRefusedWithItsNameAndTheArithmetic) {
    const std::string head =
        "[[map_e]]\ninterface = 'w'\nrole = 'br'\nbr_address = '2001:db8:ffff::1'\n[[map_e.rule]]\nid = 7\n";
    const std::string usual = head + "ipv6_prefix = '2001:db8::/40'\nipv4_prefix = '192.0.2.0/24'\n";
    const std::vector<std::pair<std::string, std::string>> cases{
        {usual + "ea_length = 20",
         "f:9: map_e.rule.ea_length: rule 7 (2001:db8::/40): psid_offset 6 + PSID length 12 = 18"},
        {usual + "ea_length = 30", "24 + ea_length 30 = 54, which leaves 22 bits"},
        {usual + "ea_length = 49", "49 is more than 48"},
        {usual + "ea_length = 16\npsid_length = 6", "the PSID has 8 bits, but psid_length is 6"},
        {usual + "ea_length = 16\npsid = 3", "the EA bits hold the PSID"},
        {usual + "ea_length = 4\npsid = 1\npsid_length = 2", "gets a prefix"},
        {usual + "ea_length = 8\npsid_length = 2", "give psid"},
        {usual + "ea_length = 8\npsid = 0x10\npsid_length = 4", "psid 16 does not fit in psid_length 4"},
        {head + "ipv6_prefix = '2001:db8::/120'\nipv4_prefix = '192.0.2.0/24'\nea_length = 16",
         "120 + ea_length 16 = 136"},
        {usual + "ea_length = 8\n[[map_e.rule]]\nipv6_prefix = '2001:db8::/40'\nipv4_prefix = "
                 "'10.0.0.0/8'\nea_length = 1",
         "rule 7 has the same prefix"},
        {"[[map_e]]\ninterface = 'w'\nrole = 'br'", "a border relay needs this key"},
    };
    for (const auto& [text, cause] : cases) {
        const auto parsed = parse_config(text, "f");
        EXPECT_THAT(parsed ? "accepted" : parsed.error(), HasSubstr(cause));
    }
}

Bytes s46_rule(uint8_t flags, uint8_t ea_length, const Bytes& options = {}, uint8_t ipv4_length = 24) {
    return option6(89, Bytes{flags, ea_length, ipv4_length} + raw("192.0.2.18") + Bytes{40} +
                           cut(raw("2001:db8::"), 5) + options);
}

const Bytes relay = option6(90, raw("2001:db8:ffff::1"));

TEST(Option94, IsDecoded) {
    const auto container = decode_container(s46_rule(1, 16, option6(93, {4, 8, 0, 0})) + relay +
                                            s46_rule(0, 0, option6(93, {6, 8, 0x34, 0}), 32))
                               .value();
    EXPECT_EQ(container.relays, std::vector{ip("2001:db8:ffff::1")});
    EXPECT_EQ(container.rules.at(1).relay, container.relays.front());
    EXPECT_EQ(container.rules.at(0).ipv4_prefix, prefix("192.0.2.0/24"));
    EXPECT_EQ(container.rules.at(0).ports, (PortSet{{}, 8, 4}));
    EXPECT_EQ(container.rules.at(0).type, RuleType::both);
    EXPECT_EQ(container.rules.at(1).ports, (PortSet{Psid{0x34}, 8, 6}));
    for (const auto& bad :
         {s46_rule(0, 16), relay, s46_rule(0, 49) + relay, s46_rule(0, 16, {}, 33) + relay,
          s46_rule(0, 16) + relay + option6(91, {0}), s46_rule(0, 16, option6(93, {16, 0, 0, 0})) + relay,
          cut(relay + s46_rule(0, 16), 30)})
        EXPECT_FALSE(decode_container(bad));
}

struct Provisioned : testing::Test {
    Result<> exchange(const Bytes& options, int request = 3) {
        provisioning.on_request("wan0", decode_dhcp6(dhcp6(request, {})).value(), now);
        return provisioning.on_reply("wan0", configured, decode_dhcp6(dhcp6(7, options)).value(), now);
    }
    [[nodiscard]] std::string own() const {
        if (provisioning.provisions().empty()) return "none";
        return to_string(
            provisioned(configured, provisioning.provisions().at("wan0"))->own().value().subscriber.ipv4);
    }

    Provisioning provisioning;
    Domain configured{NodeRole::ce};
    Time now{1h};
    Bytes option = option6(94, s46_rule(0, 16) + relay);
    Bytes delegation = ia_pd(ia_prefix("2001:db8:12:3400::/56", 60));
};

TEST_F(Provisioned, RulesLastAsLongAsTheirPrefix) {
    EXPECT_TRUE(exchange(ia_na(ia_address("2001:db8:ffff::5", 1, 999)) +
                         ia_pd(ia_prefix("2001:db9::/56", 999)) + delegation + option));
    EXPECT_EQ(own(), "192.0.2.18");
    EXPECT_EQ(provisioning.next_due(), now + 60s);
    provisioning.advance(now + 60s);
    EXPECT_EQ(own(), "none");
}

TEST_F(Provisioned, RulesThatOverlapTheFilesAreDiscarded) {
    configured.rules[RuleId{7}] = rule("2001:db9::/48", "192.0.2.18/32", 0, {RuleId{7}});
    EXPECT_THAT(
        exchange(delegation + option).error(),
        HasSubstr("rule 1 (2001:db8::/40) and rule 7 (2001:db9::/48) would both give 192.0.2.18 port"));
    EXPECT_EQ(own(), "none");
}

Rules numbered(std::vector<Rule> list) {
    Rules rules;
    for (auto& each : list) {
        each.id = RuleId{static_cast<uint32_t>(rules.size() + 1)};
        rules[each.id] = each;
    }
    return rules;
}

RuleSpec with_psid(uint16_t psid, uint8_t length, uint8_t offset = 6) {
    return {.psid_offset = offset, .psid_length = length, .psid = Psid{psid}};
}

TEST(Overlaps, PortSetsOfOneAddressAndExceptionsToAWiderRuleAreTaken) {
    const auto wide = rule("2001:db8::/40", "192.0.2.0/24", 16);
    const auto one = rule("2001:db9:1::/48", "192.0.2.18/32", 0, with_psid(0x34, 8));
    EXPECT_TRUE(
        check_overlaps(numbered({one, rule("2001:db9:2::/48", "192.0.2.18/32", 0, with_psid(0x35, 8))})));
    EXPECT_TRUE(
        check_overlaps(numbered({one, rule("2001:db9:2::/48", "192.0.2.18/32", 0, with_psid(4, 4))})));
    EXPECT_FALSE(
        check_overlaps(numbered({one, rule("2001:db9:2::/48", "192.0.2.18/32", 0, with_psid(3, 4))})));
    EXPECT_FALSE(check_overlaps(numbered({wide, one})));
    EXPECT_TRUE(check_overlaps(numbered({wide, rule("2001:db8:12::/48", "192.0.2.18/32", 0)})));
    EXPECT_FALSE(check_overlaps(numbered({wide, rule("2001:db8:13::/48", "192.0.2.18/32", 0)})));
    EXPECT_TRUE(check_overlaps(
        numbered({wide, rule("2001:db8:12:3400::/56", "192.0.2.18/32", 0, with_psid(0x34, 8))})));
    EXPECT_TRUE(check_overlaps(
        numbered({wide, rule("2001:db8:12:3400::/54", "192.0.2.18/32", 0, with_psid(0xd, 6))})));
    EXPECT_FALSE(check_overlaps(
        numbered({wide, rule("2001:db8:0:3400::/56", "192.0.2.0/24", 8, with_psid(0x34, 8))})));
    // The wide rule gives nobody the ports below 1024.
    EXPECT_TRUE(
        check_overlaps(numbered({wide, rule("2001:db9::/48", "192.0.2.18/32", 0, with_psid(0, 6, 0))})));
}

TEST(Overlaps, TheCheckAgreesWithAskingEachRuleForEachPort) {
    std::mt19937 random(1);
    int refused = 0;
    for (int round = 0; round < 300; ++round) {
        std::vector<Rule> list;
        for (int i = 0; i < 3; ++i) {
            const auto ipv6 = "2001:db8:" + std::to_string(i + 1) + "::/48";
            const auto ipv4 = "192.0.2." + std::to_string(random() % 3 * 2);
            const auto length = static_cast<uint8_t>(1 + random() % 3);
            const auto offset = static_cast<uint8_t>(random() % 3);
            list.push_back(
                random() % 4 == 0
                    ? rule(ipv6, ipv4 + "/31", static_cast<uint8_t>(random() % 3), {.psid_offset = offset})
                    : rule(ipv6, ipv4 + "/32", 0,
                           with_psid(static_cast<uint16_t>(random() % (1U << length)), length, offset)));
        }
        bool is_shared = false;
        for (int host = 0; host < 6; ++host)
            for (unsigned port = 0; port <= UINT16_MAX; port += 2048)
                is_shared |= std::ranges::count_if(list, [&](const Rule& each) {
                                 return each
                                     .subscriber_with(ip("192.0.2." + std::to_string(host)),
                                                      PortNumber{static_cast<uint16_t>(port)})
                                     .has_value();
                             }) > 1;
        ASSERT_EQ(!check_overlaps(numbered(list)), is_shared) << round;
        refused += is_shared ? 1 : 0;
    }
    EXPECT_THAT(refused, testing::AllOf(testing::Gt(50), testing::Lt(250)));
}

TEST_F(Provisioned, ReleaseAndWithdrawalEndThem) {
    EXPECT_TRUE(exchange(delegation + option));
    provisioning.on_request("wan0", decode_dhcp6(dhcp6(8, delegation)).value(), now);
    EXPECT_EQ(own(), "none");
    EXPECT_TRUE(exchange(delegation + option));
    EXPECT_TRUE(exchange(ia_pd(ia_prefix("2001:db8:12:3400::/56", 0)) + option));
    EXPECT_EQ(own(), "none");
}

TEST_F(Provisioned, AReplyThatNobodyAskedForOrThatIsBadChangesNothing) {
    EXPECT_TRUE(
        provisioning.on_reply("wan0", configured, decode_dhcp6(dhcp6(7, delegation + option)).value(), now));
    EXPECT_EQ(own(), "none");
    EXPECT_TRUE(exchange(delegation + option));
    EXPECT_THAT(exchange(delegation + option6(94, s46_rule(0, 40) + relay)).error(),
                HasSubstr("2001:db8::/40"));
    EXPECT_EQ(own(), "192.0.2.18");
}

TEST_F(Provisioned, AConfiguredPrefixNeedsNoLease) {
    configured.end_user_prefix = prefix("2001:db8:13::/56");
    EXPECT_TRUE(exchange(option, 11));
    EXPECT_EQ(own(), "192.0.2.19");
    EXPECT_EQ(provisioning.next_due(), now + 24h);
}

}  // namespace
}  // namespace savi::test::map_e_test
