#include <gmock/gmock.h>

#include "support/world.hpp"

namespace savi::test::data_snooping_test {
namespace {

const std::string a4 = "192.0.2.10";
const std::string a6 = "2001:db8:1::10";
const std::string b6 = "2001:db8:1::11";
const std::string delegated = "2001:db8:100::/56";
const std::string inside = "2001:db8:100::7";
const std::string snooping =
    "[[port]]\nname = 'vnet*'\ndata_snooping = true\n"
    "[leasequery]\nservers = ['192.0.2.1', '192.0.2.2', '2001:db8:1::1']\n";

struct DataSnoop : World, testing::Test {
    DataSnoop() : World(snooping + "[method.slaac]\nenabled = false") {}

    void reach_recovery(const Anchor& from, const std::string& address) {
        EXPECT_FALSE(data(from, address));
        pass(1100ms);
        frames.clear();
    }
    LeaseAnswer answer_for(const std::vector<std::string>& leases, int client = 1, Duration left = 1h) {
        LeaseAnswer answer{queries.back().transaction, mac(0xb0), false, {}, mac(client), 10s};
        for (const auto& lease : leases) answer.leases.push_back({prefix(lease), left});
        return answer;
    }
    void hear(const LeaseAnswer& answer, const std::string& server = "") {
        const auto source = server.empty() ? queries.back().server : ip(server);
        engine.learner.on_lease_answer(
            {router(), now, Path::port, {}, source, {}, dhcp_server_port[source.family()]}, answer, now);
        flush_effects();
    }
    void reply(const Anchor& from, const std::string& address) { World::answer(from, address); }
};

TEST_F(DataSnoop, DetectionRecoveryAndVerifyLeadToBound) {
    for (const auto& address : {a4, a6}) {
        const std::string probe = address == a4 ? "ARP" : "NS";
        sent();
        EXPECT_FALSE(data(guest(1), address));
        EXPECT_EQ(rows(address), "vnet1 dhcp detection");
        EXPECT_EQ(sent(), "up0 " + probe);
        pass(250ms);
        EXPECT_THAT(sent(), testing::StartsWith("up0 " + probe));
        pass(850ms);
        EXPECT_EQ(rows(address), "vnet1 dhcp recovery");
        EXPECT_EQ(queries.back().address, ip(address));
        hear(answer_for({address}));
        EXPECT_EQ(rows(address), "vnet1 dhcp verify");
        EXPECT_EQ(sent(), address == a4 ? "vnet1 ARP, vnet1 ARP" : "vnet1 NS");  // a request, and a probe
        EXPECT_FALSE(data(guest(1), address));
        reply(guest(1), address);
        EXPECT_TRUE(data(guest(1), address));
        EXPECT_EQ(row(address).expires, now + 1h + 120s);
    }
    EXPECT_EQ(queries.size(), 3U);
    EXPECT_TRUE(alerts.empty());
}

TEST_F(DataSnoop, AConflictEndsIt) {
    data(guest(1), a4);
    reply(router(), a4);
    EXPECT_EQ(rows(a4), "");
    pass(1min);
    EXPECT_TRUE(queries.empty());
    EXPECT_EQ(alerted(AlertType::spoofing), 1U);
}

TEST_F(DataSnoop, ALocalOwnerKeepsItsLeaseWhileItAnswers) {
    lease(guest(2), a6);
    pass(10s);
    for (const bool present : {true, false}) {
        reach_recovery(guest(1), a6);
        hear(answer_for({a6}));
        reply(guest(1), a6);
        pass(100ms);
        if (present) data(guest(2), a6);
        pass(1min);
        EXPECT_EQ(rows(a6), present ? "vnet2 dhcp bound" : "vnet1 dhcp bound");
    }
}

TEST_F(DataSnoop, SilentServersAreAskedTwiceAndReported) {
    reach_recovery(guest(1), a4);
    pass(20s);
    ASSERT_EQ(queries.size(), 4U);
    EXPECT_EQ(queries.front().transaction, queries.back().transaction);
    EXPECT_EQ(rows(a4), "");
    EXPECT_EQ(engine.data_snooping().server_errors().size(), 2U);
    reach_recovery(guest(2), a4);
    hear(answer_for({}));
    EXPECT_EQ(engine.data_snooping().server_errors().size(), 1U);
    EXPECT_EQ(rows(a4), "vnet2 dhcp recovery");
    hear(answer_for({}), "192.0.2.1");
    EXPECT_EQ(rows(a4), "");
}

TEST_F(DataSnoop, OnlyAnAnswerToOurQueryCounts) {
    reach_recovery(guest(1), a6);
    hear(answer_for({a6}), "2001:db8:1::66");
    auto wrong = answer_for({a6});
    wrong.transaction = TransactionId{std::to_underlying(wrong.transaction) ^ 1U};
    hear(wrong);
    wrong = answer_for({a6});
    wrong.requestor = mac(0x66);
    hear(wrong);
    EXPECT_EQ(rows(a6), "vnet1 dhcp recovery");
    hear(answer_for({b6}));
    EXPECT_EQ(rows(a6) + rows(b6), "");
}

TEST_F(DataSnoop, AnotherClientsLeaseAndASilentHostFailVerification) {
    reach_recovery(guest(1), a4);
    hear(answer_for({a4}, 2));
    reply(guest(2), a4);
    EXPECT_EQ(rows(a4), "vnet1 dhcp verify");
    reply(guest(1), a4);
    EXPECT_EQ(rows(a4), "");

    pass(1s);
    reach_recovery(guest(2), a4);
    hear(answer_for({a4}, 2));
    pass(1s);
    EXPECT_EQ(sent(), "vnet2 ARP, vnet2 ARP, vnet2 ARP");
    EXPECT_EQ(rows(a4), "");
}

TEST_F(DataSnoop, TheServerThatLastHeardTheClientWins) {
    reach_recovery(guest(1), a4);
    hear(answer_for({a4}, 2), "192.0.2.1");
    auto newer = answer_for({a4}, 1, 2h);
    newer.age = 1s;
    hear(newer, "192.0.2.2");
    reply(guest(1), a4);
    EXPECT_EQ(row(a4).expires, now + 2h + 120s);
}

TEST_F(DataSnoop, FurtherAddressesAreVerifiedAndPrefixesFollowThem) {
    reach_recovery(guest(1), inside);
    hear(answer_for({a6, b6, delegated}));
    EXPECT_EQ(rows(inside) + rows(delegated), "");
    EXPECT_EQ(rows(b6), "vnet1 dhcp detection");
    pass(1100ms);
    reply(guest(1), a6);
    pass(1s);
    EXPECT_EQ(rows(a6), "vnet1 dhcp bound");
    EXPECT_EQ(rows(delegated), "vnet1 dhcp bound");
    EXPECT_EQ(rows(b6), "");
    EXPECT_EQ(queries.size(), 1U);
}

TEST_F(DataSnoop, APrefixAloneNeedsTheMacInItsDuid) {
    for (const int number : {2, 1}) {
        reach_recovery(guest(number), inside);
        hear(answer_for({delegated}, 1));
        EXPECT_EQ(rows(delegated), number == 1 ? "vnet1 dhcp bound" : "");
    }
}

TEST_F(DataSnoop, APrefixFollowsOnlyAnAddressThatWasWon) {
    lease(guest(2), a6);
    pass(10s);
    for (const bool present : {true, false}) {
        reach_recovery(guest(1), a6);
        hear(answer_for({a6, delegated}));
        reply(guest(1), a6);
        pass(100ms);
        if (present) data(guest(2), a6);
        pass(1min);
        EXPECT_EQ(rows(delegated), present ? "" : "vnet1 dhcp bound");
    }
}

TEST_F(DataSnoop, ACopiedMacDoesNotWinThePrefixOfAClientOnAnotherLink) {
    reach_recovery(guest(1), inside);
    hear(answer_for({"2001:db8:2::5", delegated}));
    EXPECT_EQ(rows(delegated), "");
}

TEST_F(DataSnoop, AnEndedLeaseIsAskedForThoughFirstComeIsOn) {
    configure(snooping);
    lease(guest(1), a6, 10s);
    pass(5min);
    data(guest(1), a6);
    EXPECT_EQ(rows(a6), "vnet1 dhcp detection");
}

TEST_F(DataSnoop, PrefixesAndTheLeasesOfSilentServersOutlastALostLink) {
    reach_recovery(guest(2), a4);
    pass(1min);
    lease(guest(1), a4);
    lease(guest(1), delegated, 1h, 2);
    auto down = port(guest(1).port, "vnet1");
    down.up = false;
    put_port(down);
    pass(1min);
    EXPECT_EQ(rows(a4) + ", " + rows(delegated), "vnet1 dhcp bound, vnet1 dhcp bound");
}

TEST_F(DataSnoop, ALeaseOfAnotherLinkIsNotBound) {
    reach_recovery(guest(1), "2001:db8:2::5");
    hear(answer_for({"2001:db8:2::5"}));
    EXPECT_EQ(rows("2001:db8:2::5"), "");
    configure(snooping + "[[on_link]]\nlink = 'br0'\nprefix = '192.0.2.0/24'");
    data(guest(1), "198.51.100.5");
    data(guest(2), a4);
    EXPECT_EQ(rows("198.51.100.5") + rows(a4), "vnet2 dhcp detection");
}

TEST_F(DataSnoop, EachPortWaitsOutTheIntervalAndKeepsToItsLimit) {
    data(guest(1), a4);
    pass(59s);
    data(guest(1), "192.0.2.11");
    data(guest(2), "192.0.2.12");
    EXPECT_EQ(rows("192.0.2.11") + rows("192.0.2.12"), "vnet2 dhcp detection");
    pass(1s);
    data(guest(1), "192.0.2.11");
    EXPECT_EQ(rows("192.0.2.11"), "vnet1 dhcp detection");
    configure(snooping + "[[port]]\nname = 'vnet3'\nmax_bindings = 0");
    data(guest(3), "192.0.2.13");
    EXPECT_EQ(rows("192.0.2.13"), "");
}

TEST_F(DataSnoop, ItNeedsTheAttributeAndLeavesFirstComeAddressesAlone) {
    configure(snooping + "[[port]]\nname = 'vnet2'\ndata_snooping = false");
    data(guest(2), a4);
    data(guest(1), a6);
    pass(2s);
    EXPECT_EQ(rows(a4) + rows(a6), "vnet1 slaac valid");
    EXPECT_TRUE(queries.empty());
}

TEST_F(DataSnoop, DhcpMeanwhileTakesOver) {
    data(guest(1), a4);
    lease(guest(1), a4);
    pass(1min);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
    EXPECT_TRUE(queries.empty());
}

TEST_F(DataSnoop, LeasesEndOffLinkOnlyWhereTheyCanBeRecovered) {
    configure(snooping + "[[port]]\nname = 'vnet2'\ndata_snooping = false");
    lease(guest(1), a4);
    lease(guest(2), a6);
    const auto set_links = [&](bool up, Duration span) {
        for (const int number : {1, 2}) {
            auto changed = port(guest(number).port, "vnet" + std::to_string(number));
            changed.up = up;
            put_port(changed);
        }
        pass(span);
    };
    set_links(false, 29s);
    set_links(true, 1min);
    set_links(false, 29s);
    EXPECT_EQ(rows(a4), "vnet1 dhcp bound");
    pass(1s);
    EXPECT_EQ(rows(a4) + rows(a6), "vnet2 dhcp bound");
}

TEST(LeaseAnswer, BothVersionsAreDecoded) {
    const auto options = option4(51, be32(60)) + option4(91, be32(5));
    const auto four =
        decode_lease_answer4(Bootp{.operation = 2, .client = a4, .options = type4(13) + options}.bytes());
    EXPECT_THAT(four.value().leases, testing::ElementsAre(Lease{prefix(a4), 60s}));
    EXPECT_EQ(four->client_mac, mac(1));
    EXPECT_EQ(four->age, 5s);
    EXPECT_TRUE(
        decode_lease_answer4(Bootp{.operation = 2, .client = a4, .options = type4(11) + options}.bytes())
            ->leases.empty());
    EXPECT_FALSE(decode_lease_answer4(Bootp{.operation = 2, .options = type4(5) + options}.bytes()));

    const auto head = Bytes{15, 0, 0, 7} + option6(1, be16(3) + be16(1) + raw(mac(9)));
    const auto server = option6(2, zeros(8));
    const auto data = option6(1, be16(1) + be16(1) + be32(0) + raw(mac(1))) + ia_prefix(delegated, 9);
    const auto six = decode_lease_answer6(head + server + option6(45, data + option6(46, be32(5))));
    EXPECT_THAT(six.value().leases, testing::ElementsAre(Lease{prefix(delegated), 9s}));
    EXPECT_EQ(six->client_mac, mac(1));
    EXPECT_EQ(six->requestor, mac(9));
    EXPECT_TRUE(decode_lease_answer6(head + server + option6(45, data))->leases.empty());
    EXPECT_TRUE(decode_lease_answer6(head + server + option6(13, be16(10)))->refused);
    EXPECT_FALSE(decode_lease_answer6(head));
}

}  // namespace
}  // namespace savi::test::data_snooping_test
