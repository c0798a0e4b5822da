// The rules of the cluster, beyond what the lab shows with a real etcd.
#include <gmock/gmock.h>

#include <random>

#include "cluster/verdict.hpp"
#include "etcd/keys.hpp"
#include "etcd/ledger.hpp"
#include "support/world.hpp"

namespace savi::test::cluster_test {
namespace {

using namespace cluster;
using etcd::Keys;
using etcd::Ledger;
using testing::HasSubstr;

Record claim_to(const std::string& address, int number, Method method = Method::dhcp) {
    return {.host = "host" + std::to_string(number),
            .id = {prefix(address), mac(number), "lan", {}, "vnet1", method},
            .link = "br0",
            .created = to_moment(BootClock::now()),
            .macs = {mac(number)},
            .rank = static_cast<uint8_t>(method == Method::manual ? 1 : (method == Method::dhcp ? 2 : 3))};
}

Stored any_claim(std::mt19937& dice, int host) {
    const auto pick = [&]<class T>(std::initializer_list<T> values) {
        return values.begin()[dice() % values.size()];
    };
    const auto coin = [&] { return dice() % 3 == 0; };
    auto record = claim_to(pick({"2001:db8:1::5", "2001:db8:1::5", "2001:db8:1::/64", "2001:db8::/32"}),
                           pick({1, 2}), pick({Method::manual, Method::dhcp, Method::slaac, Method::send}));
    record.host = "host " + std::to_string(host);
    record.id.absent = coin();
    record.id.port = pick({"vnet1", "a,b/%\xff"});
    record.guest = {pick({"", "a", "b\n"}), pick({"", "w/e"})};
    record.manager = pick({Manager::none, Manager::libvirt});
    record.declared = !record.guest.id.empty() && !coin();
    record.created = Moment(std::chrono::seconds(dice() % 3));
    record.late = coin();
    if (coin()) {
        record.id = {
            .mac = record.id.mac, .network = "lan", .port = record.id.port, .absent = record.id.absent};
        record.macs.clear();
        record.rank = 0;
        record.static_mac = record.declared || coin();
        record.idle = coin();
    } else {
        record.source = pick({Source::snooping, Source::guest, Source::cluster});
        record.lease.hardware = ClientId{UINT64_MAX - dice() % 2};
        record.lease.maybe_released = coin();
        record.held_until = Moment(std::chrono::seconds(dice() % 4));
    }
    return {record, static_cast<Revision>(dice() % 3)};
}

TEST(ClusterVerdict, TwoHostsAlwaysReachMirrorImages) {
    const std::map<Verdict, Verdict> mirrors{{Verdict::shared, Verdict::shared},
                                             {Verdict::wins, Verdict::loses},
                                             {Verdict::loses, Verdict::wins},
                                             {Verdict::wins_if_alive, Verdict::wins_if_rival_silent},
                                             {Verdict::wins_if_rival_silent, Verdict::wins_if_alive}};
    std::set<Verdict> seen;
    std::mt19937 dice(1);
    for (int turn = 0; turn < 5000; ++turn) {
        const auto one = any_claim(dice, 1);
        const auto other = any_claim(dice, 2);
        const auto verdict = judge(one, other, Moment(1s));
        seen.insert(verdict);
        ASSERT_EQ(judge(other, one, Moment(1s)), mirrors.at(verdict))
            << record_document(one.record) << record_document(other.record);
    }
    EXPECT_EQ(seen.size(), mirrors.size());
}

TEST(ClusterVerdict, RankComesFirstThenEtcdsOrderOrForALateClaimTheClock) {
    Stored first{claim_to("192.0.2.5", 1), Revision{5}};
    Stored second{claim_to("192.0.2.5", 2), Revision{6}};
    second.record.created = first.record.created - 1min;
    EXPECT_EQ(judge(first, second, {}), Verdict::wins_if_alive);
    second.record.late = true;
    EXPECT_EQ(judge(first, second, {}), Verdict::wins_if_rival_silent);
    EXPECT_EQ(judge({claim_to("192.0.2.5", 3, Method::manual), Revision{7}}, first, {}), Verdict::wins);
    second.record.id.vlan.outer = VlanId{7};
    EXPECT_EQ(judge(first, second, {}), Verdict::shared);
    second.record.id.vlan = {};
    second.record.id.network = "other";
    EXPECT_EQ(judge(first, second, {}), Verdict::shared);
}

TEST(ClusterRecord, AnyTextSurvivesAKeyAndARecord) {
    const Keys keys("/savi/");
    std::mt19937 dice(2);
    for (int turn = 0; turn < 300; ++turn) {
        const auto record = any_claim(dice, turn).record;
        const auto read =
            etcd::read_claim({keys.claim(Keys::tail_of(record)), record_document(record).dump()});
        ASSERT_TRUE(read) << read.error();
        EXPECT_EQ(read->record, record);
        for (const auto& key : keys.indexes_of(record)) EXPECT_EQ(Keys::tail_of(key), Keys::tail_of(record));
    }
}

TEST(ClusterRecord, VersionOneIsAsDocumentedAndMayGainFields) {
    const std::string id = "192.0.2.5,lan,0,vnet1,dhcp,02:00:00:00:00:01";
    const std::string key = "/savi/v1/claims/node1/" + id;
    const auto read =
        etcd::read_claim({key, R"({"version":1,"host":"node1","id":")" + id +
                                   R"(","macs":["02:00:00:00:00:01"],"source":"snooping","new":[]})"});
    ASSERT_TRUE(read) << read.error();
    EXPECT_THAT(Keys("/savi/").indexes_of(read->record),
                testing::ElementsAre("/savi/v1/addresses/4-c0000205/lan/0/node1/" + id,
                                     "/savi/v1/macs/02:00:00:00:00:01/lan/node1/" + id));
    const auto text = record_document(read->record).dump();
    EXPECT_THAT(etcd::read_claim({"/savi/v1/claims/node2/" + id, text}).error(),
                HasSubstr("does not belong"));
    EXPECT_THAT(etcd::read_claim({key, text + std::string(max_record_bytes, ' ')}).error(),
                HasSubstr("limit"));
}

bool finds(const Record& seeker, const Record& sought) {
    const Keys keys("/savi/");
    return std::ranges::any_of(keys.rivals_of(seeker.id),
                               [&, key = keys.indexes_of(sought).front()](const auto& get) {
                                   return get.range.first <= key && key < get.range.end;
                               });
}

TEST(ClusterKeys, APrefixAndAnAddressInItFindEachOtherAndNothingBeside) {
    const auto delegated = claim_to("2001:db8:100:200::/56", 1);
    for (const auto* address : {"2001:db8:100:200::", "2001:db8:100:2ff:ffff:ffff:ffff:ffff"}) {
        EXPECT_TRUE(finds(delegated, claim_to(address, 2, Method::slaac))) << address;
        EXPECT_TRUE(finds(claim_to(address, 2, Method::slaac), delegated)) << address;
    }
    EXPECT_TRUE(finds(claim_to("2001:db8:100:200::/56", 2), delegated));
    EXPECT_FALSE(finds(delegated, claim_to("2001:db8:100:300::", 2, Method::slaac)));
    EXPECT_FALSE(finds(claim_to("2001:db8:100:300::", 2, Method::slaac), delegated));
}

class ClusterLedger : public testing::Test {
protected:
    ClusterLedger() { ledger.complete(now); }

    /// Does what is due, and counts the writes.
    size_t work() {
        size_t writes = 0;
        while (const auto job = ledger.take_job([](const auto&) { return true; }, now)) {
            writes += job->changes ? 1 : 0;
            last = *job;
            if (ledger.finish(*job, static_cast<Revision>(++revision), now))
                ledger.note_rivals(job->id, {}, now);
        }
        return writes;
    }
    void state(const Record& record) { ledger.state({record, false, Ledger::default_allowance}, now); }

    Time now = BootClock::now();
    Ledger ledger;
    Ledger::Job last;
    int revision = 0;
};

TEST_F(ClusterLedger, APortThatChurnsWritesTwiceASecondAndItsNeighbourAtOnce) {
    size_t writes = 0;
    for (int turn = 0; turn < 6000; ++turn, now += 10ms) {
        const auto record = claim_to("2001:db8:1::" + std::to_string(turn), 1, Method::slaac);
        state(record);
        writes += work();
        ledger.withdraw(id_text(record.id), now);
        writes += work();
    }
    EXPECT_NEAR(static_cast<double>(writes), 2 * (Ledger::burst_of_writes + 60), 4);
    auto neighbour = claim_to("192.0.2.5", 2);
    neighbour.id.port = "vnet2";
    state(neighbour);
    EXPECT_EQ(work(), 1U);
}

TEST_F(ClusterLedger, WhatWaitsForItsPortsTurnIsWrittenInTheEnd) {
    for (int turn = 0; turn < 150; ++turn) state(claim_to("2001:db8:1::" + std::to_string(turn), 1));
    for (int second = 0; second < 40; ++second, now += 1s) work();
    EXPECT_EQ(ledger.stored_count(), 150U);
}

TEST_F(ClusterLedger, AWriteThatWasHeldUpIsMarkedLateBeforeAnybodyJudgesIt) {
    state(claim_to("192.0.2.5", 1));
    const auto slow = ledger.take_job([](const auto&) { return true; }, now).value();
    now += 3s;
    EXPECT_FALSE(ledger.finish(slow, Revision{1}, now));
    EXPECT_EQ(work(), 1U);
    EXPECT_TRUE(!slow.after->late && last.after->late);
}

TEST_F(ClusterLedger, AfterAResetOnlyTheDifferenceIsWritten) {
    const auto kept = claim_to("192.0.2.5", 1);
    state(kept);
    state(claim_to("192.0.2.6", 1));
    EXPECT_EQ(work(), 2U);
    ledger.reset({{kept, Revision{1}, Revision{1}}, {claim_to("192.0.2.7", 1), Revision{2}, Revision{2}}},
                 now);
    EXPECT_EQ(work(), 2U);
    EXPECT_EQ(ledger.stored_count(), 2U);
}

TEST_F(ClusterLedger, NothingIsDeletedUntilSavidHasStatedAllThatItHas) {
    ledger = {};
    ledger.reset({{claim_to("192.0.2.5", 1), Revision{1}, Revision{1}}}, now);
    EXPECT_EQ(work(), 0U);
    ledger.complete(now);
    EXPECT_EQ(work(), 1U);
    EXPECT_FALSE(last.after);
}

TEST(ClusterConfig, EndpointsAreTakenAsPeopleWriteThemAndPlainHttpNeedsItsKey) {
    const auto parse = [](const std::string& keys) {
        return parse_config("[cluster]\nhost = 'a'\n" + keys, "f");
    };
    EXPECT_THAT(
        parse("endpoints = ['etcd1', 'HTTPS://[2001:DB8::5]:99/, http://127.0.0.1']")->cluster->endpoints,
        testing::ElementsAre("https://etcd1:2379", "https://[2001:db8::5]:99", "http://127.0.0.1:2379"));
    EXPECT_TRUE(parse("endpoints = 'http://192.0.2.5'\nallow_plain_http = true"));
    EXPECT_FALSE(parse("enabled = false")->cluster);
    for (const auto& [keys, error] : std::map<std::string, std::string>{
             {"", "cluster.endpoints: this key is required"},
             {"endpoints = 'http://192.0.2.5'", "f:3: cluster.endpoints: 'http://192.0.2.5' is plain HTTP"},
             {"endpoints = 'http://127.0.0.1.example.org'", "is plain HTTP"},
             {"endpoints = 'http://127.0.0.1@192.0.2.5'", "is not an endpoint"},
             {"endpoints = 'file:///etc'", "is not an endpoint"},
             {"endpoints = 'a'\ncert_file = '/a'", "cert_file and key_file go together"}})
        EXPECT_THAT(parse(keys).error(), HasSubstr(error));
}

}  // namespace
}  // namespace savi::test::cluster_test
