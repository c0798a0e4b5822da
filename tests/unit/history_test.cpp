#include "store/history.hpp"

#include <gmock/gmock.h>
#include <sqlite3.h>

#include <fstream>
#include <future>

#include "support/damage.hpp"
#include "support/world.hpp"

namespace savi::test::history_test {
namespace {

namespace fs = std::filesystem;

WallSecond at(int64_t seconds) {
    return WallSecond(std::chrono::seconds(seconds));
}

BindingSnapshot snapshot(const std::string& address, int number) {
    return {Prefix::parse(address).value(),
            Method::dhcp,
            "vnet" + std::to_string(number),
            "br0",
            {},
            mac(number)};
}

struct Histories : testing::Test {
    Histories() {
        auto pattern = (fs::temp_directory_path() / "savi-XXXXXX").string();
        path = fs::path(mkdtemp(pattern.data())) / "history.db";
    }
    ~Histories() override { fs::remove_all(path.parent_path()); }

    void hold(const std::string& address, int number, int64_t since, int64_t until = 0) {
        entries.emplace_back(TimedChange{{snapshot(address, number), EventKind::added}, at(since)});
        if (until != 0)
            entries.emplace_back(
                TimedChange{{snapshot(address, number), EventKind::removed}, at(until), user});
    }

    /// "vnet1 10-20", the earliest first.
    std::string find(const HistoryQuery& query = {}) {
        HistoryFile file(path);
        file.write(entries, retention, now, elapsed);
        entries.clear();
        std::string result;
        for (const auto& [held, since, until, merged] : file.find(query))
            result.insert(0, held.port + " " + std::to_string(since.time_since_epoch().count()) + "-" +
                                 (until ? std::to_string(until->time_since_epoch().count()) : "") +
                                 (result.empty() ? "" : ", "));
        return result;
    }
    std::string of(const std::string& address) { return find({.prefix = Prefix::parse(address).value()}); }

    void sql(const char* text) const {
        sqlite3* db = nullptr;
        sqlite3_open(path.c_str(), &db);
        EXPECT_EQ(sqlite3_exec(db, text, nullptr, nullptr, nullptr), SQLITE_OK);
        sqlite3_close(db);
    }

    static Result<std::vector<HistoryRecord>> ask(History& history, size_t most = 100) {
        std::promise<Result<std::vector<HistoryRecord>>> answer;
        history.find({.most = most}, [&](auto found) { answer.set_value(std::move(found)); });
        return answer.get_future().get();
    }

    fs::path path;
    std::deque<HistoryEntry> entries;
    Retention retention;
    WallSecond now = at(1000);
    Duration elapsed = 1s;
    int64_t user = 0;
};

TEST_F(Histories, AreFoundByAddressTimeMacAndPort) {
    hold("192.0.2.5", 1, 10, 20);
    hold("192.0.2.5", 2, 30);
    hold("192.0.2.50", 1, 40, 50);
    EXPECT_EQ(of("192.0.2.5"), "vnet1 10-20, vnet2 30-");
    for (const auto& [time, expected] : std::map<int, std::string>{
             {9, ""}, {10, "vnet1 10-20"}, {20, "vnet1 10-20"}, {25, ""}, {900, "vnet2 30-"}})
        EXPECT_EQ(find({.prefix = Prefix(ip("192.0.2.5")), .during = Period{at(time), at(time)}}), expected);
    EXPECT_EQ(find({.mac = mac(1)}), "vnet1 10-20, vnet1 40-50");
    EXPECT_EQ(find({.port = "vnet2"}), "vnet2 30-");
    EXPECT_EQ(find({.port = "vnet1' OR '1'='1"}), "");
    EXPECT_EQ(find({.most = 2}), "vnet2 30-, vnet1 40-50");
}

TEST_F(Histories, APrefixMatchesWhatItContainsAndWhatContainsIt) {
    hold("2001:db8:100::/56", 1, 10);
    hold("2001:db8:100:100::/56", 2, 20);
    hold("2001:db8:100:ff:ffff:ffff:ffff:ffff", 3, 30);
    hold("32.1.13.184", 4, 40);
    EXPECT_EQ(of("2001:db8:100:7::1"), "vnet1 10-");
    EXPECT_EQ(of("2001:db8:100::"), "vnet1 10-");
    EXPECT_EQ(of("2001:db8:100::/56"), "vnet1 10-, vnet3 30-");
    EXPECT_EQ(of("2001:db8::/32"), "vnet1 10-, vnet2 20-, vnet3 30-");
    EXPECT_EQ(of("0.0.0.0/0"), "vnet4 40-");
    EXPECT_EQ(of("2001:db8:100:200::"), "");
}

TEST_F(Histories, AReplacementLeavesNoSeamAndAStepBackNoNegativeSpan) {
    hold("192.0.2.5", 1, 10, 20);
    hold("192.0.2.5", 1, 20, 30);
    hold("192.0.2.5", 1, 40, 35);
    EXPECT_EQ(find(), "vnet1 10-30, vnet1 40-40");
}

TEST_F(Histories, ACensusEndsWhatIsGoneAndAddsWhatIsNew) {
    hold("192.0.2.1", 1, 10);
    hold("192.0.2.2", 2, 11);
    entries.emplace_back(TableSnapshot{{{snapshot("192.0.2.1", 1), at(5), {}},
                                        {snapshot("192.0.2.3", 3), at(50), {}},
                                        {snapshot("192.0.2.2", 4), at(12), {}}},
                                       at(100),
                                       at(90)});
    EXPECT_EQ(find(), "vnet1 10-, vnet2 11-90, vnet3 50-, vnet4 100-");
}

TEST_F(Histories, ATenureLastsAtLeastUntilTheLastWrite) {
    hold("192.0.2.1", 1, 10);
    EXPECT_EQ(find(), "vnet1 10-");
    entries.emplace_back(TableSnapshot{{}, at(5000), at(5)});
    EXPECT_EQ(find(), "vnet1 10-1000");
}

TEST_F(Histories, OnlyWhatHasEndedAges) {
    hold("192.0.2.1", 1, 10);
    hold("192.0.2.2", 2, 11, 20);
    hold("192.0.2.3", 3, 12, 30);
    now = at(25) + retention.age;
    EXPECT_EQ(find(), "vnet1 10-, vnet3 12-30");
}

TEST_F(Histories, APortThatChurnsErasesOnlyItsOwnPast) {
    retention.entries = 10;
    hold("192.0.2.1", 1, 10, 20);
    for (int i = 0; i < 100; ++i) hold("192.0.2.2", 2, 100 + 5 * i, 101 + 5 * i);
    EXPECT_THAT(find(), testing::StartsWith(
                            "vnet1 10-20, vnet2 100-101, vnet2 105-106, vnet2 110-581, vnet2 585-586,"));
    for (int i = 3; i < 30; ++i) hold("192.0.2.3", i, 700 + i, 800 + i);
    EXPECT_EQ(std::ranges::count(find(), '-'), 10);
}

TEST_F(Histories, AGuestThatChurnsKeepsItsTrailAndThatOfEarlierUsersOfItsPort) {
    retention.entries = 40;
    for (user = 1; user <= 5; ++user) hold("192.0.2." + std::to_string(user), 1, 10 * user, 10 * user + 5);
    for (int round = 0; round < 3; ++round) {
        for (int i = 300 * round; i < 300 * (round + 1); ++i)
            hold("2001:db8::" + std::to_string(i), 1, 100 + i, 100 + i);
        EXPECT_EQ(std::ranges::count(of("192.0.2.0/24"), '-'), 5);
    }
    EXPECT_LE(std::ranges::count(find(), '-'), 40);
    for (int i = 0; i < 900; i += 7)
        EXPECT_THAT(find({.prefix = prefix("2001:db8::" + std::to_string(i)),
                          .during = Period{at(100 + i), at(100 + i)}}),
                    testing::StartsWith("vnet1"));
}

TEST_F(Histories, AClockThatIsAheadForAWhileErasesNothing) {
    const int64_t today = 1'800'000'000;
    now = at(today);
    hold("192.0.2.1", 1, today - 20, today - 10);
    const auto before = find();
    now += 100 * 24h;
    hold("192.0.2.2", 2, today + 100L * 86400);
    find();
    now = at(today + 2);
    EXPECT_EQ(find(), before + ", vnet2 1800000002-");
    // One that stays ahead is believed in the end.
    now += 100 * 24h;
    elapsed = 10 * 24h;
    EXPECT_EQ(find(), "vnet2 1800000002-");
}

TEST_F(Histories, EachSelectorFindsWhatAScanWould) {
    for (int64_t i = 1, length = 1; i <= 6; ++i, length *= 9) {
        hold("192.0.2.5", static_cast<int>(i), 100'000 - length, 100'000 + i % 2 - 1);
        for (auto& entry : entries) std::get<TimedChange>(entry).change.snapshot.guest = {"id", "web"};
    }
    now = at(200'000);
    const auto all = find({.prefix = prefix("0.0.0.0/0")});
    EXPECT_EQ(std::ranges::count(all, '-'), 6);
    for (const auto& query : {HistoryQuery{}, {.guest = "id"}, {.guest = "web"}}) EXPECT_EQ(find(query), all);
    const Period moment{at(100'000), at(100'000)};
    EXPECT_EQ(find({.during = moment}), "vnet5 93439-100000, vnet3 99919-100000, vnet1 99999-100000");
}

/// SAVI_SEED chooses the bytes.
TEST_F(Histories, AnyChangedByteIsHarmlessOrReported) {
    now = wall_second();
    const auto start = now.time_since_epoch().count() - 1000;
    for (int i = 0; i < 120; ++i) hold("192.0.2." + std::to_string(i), i, start + i, start + i + 1);
    find();
    const auto held_in = [](const std::vector<HistoryRecord>& records) {
        std::set<std::tuple<BindingSnapshot, WallSecond, std::optional<WallSecond>>> held;
        for (const auto& record : records) held.emplace(record.snapshot, record.since, record.until);
        return held;
    };
    const auto whole = held_in(HistoryFile(path).find({.most = 1000}));
    int reported = 0;
    damage_each_page(path, 6, [&](const fs::path& copy) {
        History history(copy);
        history.start([] {});
        std::ignore = ask(history);  // the check follows the first answer
        std::ignore = ask(history);
        const auto held = held_in(ask(history, 1000).value_or(std::vector<HistoryRecord>()));
        reported += history.error().empty() ? 0 : 1;
        EXPECT_TRUE(history.error().empty() ? held == whole : std::ranges::includes(whole, held))
            << history.error();
    });
    EXPECT_GT(reported, 20);
}

TEST_F(Histories, VersionOneOpens) {
    sql(R"(CREATE TABLE tenures (address TEXT NOT NULL, method TEXT NOT NULL, port TEXT NOT NULL, link TEXT NOT NULL,
               vlan TEXT NOT NULL, mac TEXT NOT NULL, since INTEGER NOT NULL, until INTEGER, position BLOB NOT NULL);
           CREATE TABLE progress (id INTEGER PRIMARY KEY CHECK (id = 1), written INTEGER NOT NULL);
           CREATE INDEX by_address ON tenures (position, until);
           CREATE INDEX by_port ON tenures (port);
           INSERT INTO tenures VALUES ('192.0.2.5', 'dhcp', 'vnet1', 'br0', '0', '02:00:00:00:00:01', 7, NULL, x'04c000020520');
           PRAGMA user_version = 1)");
    entries.emplace_back(TimedChange{{snapshot("192.0.2.5", 1), EventKind::removed}, at(9)});
    EXPECT_EQ(of("192.0.2.5"), "vnet1 7-9");
}

TEST_F(Histories, ADamagedFileIsKeptAndALaterOneLeftAlone) {
    std::ofstream(path) << std::string(4096, 'x');
    {
        History history(path);
        history.submit(TableSnapshot{});
        history.start([] {});
        EXPECT_THAT(ask(history).value(), testing::IsEmpty());
        EXPECT_TRUE(history.needs_snapshot());
        history.submit(TableSnapshot{{{snapshot("192.0.2.5", 1), at(5), {}}}, at(6), at(6)});
        EXPECT_EQ(ask(history).value().size(), 1U);
    }
    EXPECT_TRUE(std::ranges::any_of(fs::directory_iterator(path.parent_path()), [](const auto& file) {
        return file.path().string().contains(".damaged-") && file.file_size() == 4096;
    }));
    sql("PRAGMA user_version = 5");
    History history(path);
    history.start([] {});
    EXPECT_THAT(ask(history).error(), testing::HasSubstr("schema version 5"));
}

}  // namespace
}  // namespace savi::test::history_test
