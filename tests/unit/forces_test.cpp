#include <gtest/gtest.h>

#include <random>

#include "features/forces/mib.hpp"
#include "support/sctp.hpp"
#include "support/world.hpp"

namespace savi::test::forces_test {
namespace {

constexpr uint8_t setup_message = 1, teardown = 2, config = 3, heartbeat = 0x0f, query_response = 0x14;

/// One SCTP association between an FE and the CE.
struct Channel {
    size_t ce_port = 6704;
    size_t fe_port = 40000;
    std::string fe_address = "192.0.2.2";
    uint32_t tags = 100;
    std::array<uint32_t, 2> tsn{UINT32_MAX - 1, 7};
};

struct Forces : testing::Test, World {
    forces::Tracker tracker;

    void send(const Channel& on, bool from_ce, const Bytes& bytes, uint32_t other_tag = 0) {
        const auto ce = ip("192.0.2.1");
        const auto fe = ip(on.fe_address);
        const auto tag = other_tag != 0 ? other_tag : on.tags + (from_ce ? 1 : 0);
        const auto header =
            from_ce ? sctp_header(on.ce_port, on.fe_port, tag) : sctp_header(on.fe_port, on.ce_port, tag);
        const auto unpadded = cut(bytes, std::min<size_t>(64, bytes[2] * 256U + bytes[3]));
        if (const auto decoded = forces::decode_chunk(from_ce ? ce : fe, from_ce ? fe : ce, header, unpadded))
            tracker.on_chunk(*decoded, now);
    }
    void connect(const Channel& on) { send(on, true, chunk(2, 0, be32(on.tags) + zeros(12))); }
    void say(Channel& on, bool from_ce, const Bytes& message) {
        send(on, from_ce, data_chunk(on.tsn.at(from_ce ? 1 : 0)++, message));
    }
    void from_ce(Channel& on, uint8_t type, uint32_t fe = fe_id) {
        say(on, true, forces_message(type, ce_id, fe));
    }
    void from_fe(Channel& on, uint8_t type, uint32_t fe = fe_id) {
        say(on, false, forces_message(type, fe, ce_id));
    }
    void associate() {
        for (const auto* each : {&high, &medium, &low}) connect(*each);
        from_fe(high, setup_message);
        say(high, true, setup_response(0));
    }
    /// "fe: heartbeats sent/received, operational sent/received"
    static std::string counted(const forces::Association& of) {
        return std::to_string(std::to_underlying(of.ids.fe)) + ": " + std::to_string(of.heartbeats_sent) +
               "/" + std::to_string(of.heartbeats_received) + " " + std::to_string(of.operational_sent) +
               "/" + std::to_string(of.operational_received);
    }
    [[nodiscard]] std::string table() const {
        std::string text;
        for (const auto& [ids, entry] : tracker.associations())
            text += (text.empty() ? "" : ", ") + counted(entry.value);
        return text;
    }
    std::string notified() {
        std::string text;
        for (const auto& event : tracker.take_events())
            text += (text.empty() ? "" : ", ") +
                    (event.cause.empty() ? "up" : "down " + counted(event.association));
        return text;
    }

    Channel high, medium{6705, 40001}, low{6706, 40002};
};

TEST_F(Forces, ALifeAndTheNextWithFreshCounters) {
    associate();
    from_ce(low, heartbeat);
    from_ce(high, config);
    from_fe(high, query_response);
    from_fe(medium, 5);
    EXPECT_EQ(table(), "2: 1/0 1/2");
    from_fe(high, teardown);
    from_ce(low, heartbeat);
    EXPECT_EQ(notified() + table(), "up, down 2: 1/0 1/2");
    say(high, true, setup_response(0));
    from_fe(low, heartbeat);
    EXPECT_EQ(table(), "2: 0/1 0/0");
}

TEST_F(Forces, ARefusalMakesNoRowAndTheCeMayAssignTheId) {
    from_fe(high, setup_message, 0);
    say(high, true, setup_response(2, 0));
    now += 1min;
    from_fe(high, heartbeat, 0);
    EXPECT_EQ(notified() + table(), "");
    from_fe(high, setup_message, 0);
    say(high, true, setup_response(0, 9));
    EXPECT_EQ(table(), "9: 0/0 0/0");
}

TEST_F(Forces, TheCloseOfAnyChannelEndsItButNotOneWithAWrongTag) {
    for (const auto& close : {chunk(6, 0, {}), chunk(7, 0, be32(1)), chunk(8, 0, {})}) {
        for (auto* each : {&high, &medium, &low}) each->tags += 10;
        associate();
        send(medium, false, close, 999);
        EXPECT_EQ(notified(), "up");
        send(medium, false, close);
        EXPECT_EQ(notified() + table(), "down 2: 0/0 0/0");
    }
    high.tags += 10;
    associate();
    send(high, false, chunk(6, 1, {}), high.tags + 1);  // from a host that has lost its state
    EXPECT_EQ(table(), "");
}

TEST_F(Forces, ChannelsOfAnEarlierLifeOrARefusedNeighbourEndNothing) {
    associate();
    const auto old = low;
    for (auto* each : {&high, &medium, &low}) each->fe_port += 10;
    associate();
    EXPECT_EQ(notified(), "up, down 2: 0/0 0/0, up");
    Channel refused{6704, 50000}, idle{6705, 50001};
    connect(refused);
    connect(idle);
    say(refused, true, setup_response(1));
    for (const auto& each : {old, refused, idle}) send(each, false, chunk(6, 0, {}));
    EXPECT_EQ(notified() + table(), "2: 0/0 0/0");
}

TEST_F(Forces, ASetupAfterItWasDownIsADiscontinuity) {
    associate();
    const auto discontinuity = [&] { return tracker.associations().begin()->second.value.discontinuity; };
    EXPECT_EQ(discontinuity(), std::nullopt);
    send(low, true, chunk(6, 0, {}));
    now += 1min;
    for (auto* each : {&high, &medium, &low}) each->tags += 10;
    associate();
    EXPECT_EQ(discontinuity(), now);
}

TEST_F(Forces, TheSilenceOfTheFeEndsItAndOnlyItsTrafficIsThenAdopted) {
    tracker.set_options({.silence = 30s});
    associate();
    now += 29s;
    from_ce(low, heartbeat);
    tracker.advance(now += 1s);
    from_ce(low, heartbeat);
    EXPECT_EQ(notified() + table(), "up, down 2: 1/0 0/0");
    from_fe(low, heartbeat);
    const auto& adopted = tracker.associations().begin()->second.value;
    EXPECT_EQ(notified() + table(), "2: 0/1 0/0");
    EXPECT_EQ(std::pair(adopted.up, adopted.discontinuity),
              std::pair(std::optional<Time>(), std::optional(now)));
    send(low, true, chunk(6, 0, {}));
    EXPECT_EQ(table(), "");
}

TEST_F(Forces, EachMessageCountsOnceHoweverItIsSplitRepeatedReorderedOrRouted) {
    associate();
    std::mt19937 random(1);
    for (int round = 0; round < 200; ++round) {
        const auto message =
            forces_message(query_response, fe_id, ce_id, forces_message(heartbeat, fe_id, ce_id) + zeros(32));
        std::vector<Bytes> chunks;
        for (size_t at = 0, size = 0; at < message.size(); at += size) {
            size = std::min<size_t>(message.size() - at, 1 + random() % 40);
            const Bytes part(message.begin() + static_cast<long>(at),
                             message.begin() + static_cast<long>(at + size));
            const auto flags =
                static_cast<uint8_t>((at == 0 ? 2 : 0) + (at + size == message.size() ? 1 : 0));
            chunks.insert(chunks.end(), 1 + random() % 3,
                          data_chunk(high.tsn[0]++, part, flags, round % 2 == 0 ? 0 : 21));
        }
        std::ranges::shuffle(chunks, random);
        for (const auto& each : chunks) {
            high.fe_address = random() % 2 == 0 ? "192.0.2.2" : "198.51.100.2";
            send(high, false, each);
        }
    }
    send(high, false, data_chunk(high.tsn[0]++, forces_message(config, fe_id, ce_id), 3, 46));
    EXPECT_EQ(table(), "2: 0/0 0/200");
}

TEST_F(Forces, SeveralElementsAndBroadcasts) {
    associate();
    Channel other{6704, 40000, "192.0.2.3", 200}, second_ce{6704, 40009};
    say(other, true, setup_response(0, 3));
    say(second_ce, true, setup_response(0, fe_id, ce_id + 1));
    from_ce(other, config, 0xfffffffe);
    say(second_ce, true, forces_message(heartbeat, ce_id + 1, fe_id, {}, 2));
    EXPECT_EQ(table(), "2: 0/0 0/0, 3: 0/0 1/0, 2: 1/0 0/0");
    EXPECT_EQ(tracker.latest_version(), forces::Version{2});
}

TEST_F(Forces, TheTableHasALimit) {
    tracker.set_options({.max_associations = 3});
    associate();
    for (uint32_t fe = 10; fe < 1010; ++fe) {
        Channel each{6704, fe};
        say(each, true, setup_response(0, fe));
    }
    EXPECT_EQ(tracker.associations().size(), 3U);
    EXPECT_EQ(tracker.refused(), 998U);
    EXPECT_LT(tracker.channel_count(), 100U);
    send(medium, true, chunk(6, 0, {}));
    EXPECT_EQ(tracker.associations().size(), 2U);
}

TEST_F(Forces, TheMibIsInOrderAndEachNotificationHasItsObjects) {
    for (const uint32_t fe : {2U, 255U, 256U, 0x3fffffffU}) say(high, true, setup_response(0, fe));
    const auto module = mib::forces_module(tracker, [] { return true; });
    std::vector<mib::Oid> names;
    for (auto next = module.next({}); next; next = module.next(next->name)) names.push_back(next->name);
    ASSERT_EQ(names.size(), 1U + 4 * 7);
    EXPECT_EQ(names[1], (mib::Oid{1, 3, 6, 1, 2, 1, 187, 1, 2, 1, 1, 3, 64, 0, 0, 3, 0, 0, 0, 2}));
    EXPECT_EQ(module.next({{1, 3, 6, 1, 2, 1, 187, 1, 2, 1, 1, 3, 64, 0, 0, 3, 0, 0, 0, 300}}).value().name,
              names[3]);

    auto event = tracker.take_events().front();
    std::vector<std::pair<mib::SubId, size_t>> forms;
    for (const auto form : {forces::Notifications::plain, forces::Notifications::stats})
        for (const bool is_up : {true, false}) {
            event.is_up = is_up;
            const auto notification = mib::notification_of(event, form);
            forms.emplace_back(notification.name.back(), notification.objects.size());
        }
    EXPECT_EQ(forms, (decltype(forms){{1, 1}, {2, 1}, {3, 2}, {4, 8}}));
}

}  // namespace
}  // namespace savi::test::forces_test
