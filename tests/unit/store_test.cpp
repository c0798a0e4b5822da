#include "store/store.hpp"

#include <gtest/gtest.h>
#include <sqlite3.h>

#include <fstream>

#include "support/damage.hpp"
#include "support/world.hpp"

namespace savi::test::store_test {
namespace {

namespace fs = std::filesystem;

struct Stored : testing::Test {
    Stored() {
        auto pattern = (fs::temp_directory_path() / "savi-XXXXXX").string();
        directory = mkdtemp(pattern.data());
        file = directory / "savi.db";
        lease.binding.expires = boot.boot_time + 1h;
    }
    ~Stored() override { fs::remove_all(directory); }

    void write(const WriteBatch& batch, const ClockReading& clocks) const {
        ASSERT_TRUE(Database::open(file).value().write(batch, clocks));
    }
    [[nodiscard]] StoredState read(const ClockReading& clocks) const {
        return Database::open(file).value().read(clocks).value();
    }
    [[nodiscard]] Duration time_left(const ClockReading& clocks) const {
        return read(clocks).bindings.at(0).binding.expires - clocks.boot_time;
    }
    void sql(const std::string& text) const {
        sqlite3* db = nullptr;
        sqlite3_open(file.c_str(), &db);
        EXPECT_EQ(sqlite3_exec(db, text.c_str(), nullptr, nullptr, nullptr), SQLITE_OK);
        sqlite3_close(db);
    }

    fs::path directory, file;
    ClockReading boot{"one", Time(5h), WallTime(24h * 20000)};
    NamedBinding lease{"vnet1", "br0",
                       make_binding(prefix("192.0.2.5"), Method::dhcp, {{}, {}, mac(1)}, {}, Time(4h))};
};

TEST_F(Stored, GuestsComeBackAndAfterARebootKnowNoInterface) {
    const Nic pending{.mac = mac(2), .port = "tap2", .serial = 4};
    const Nic stopped{mac(1),
                      "vnet1",
                      {VlanId{5}},
                      {prefix("192.0.2.5"), prefix("2001:db8::/48")},
                      Presence::stopped,
                      IfIndex{7},
                      true,
                      "br0",
                      {VlanId{5}},
                      3};
    const Guest guest{{"x'); DROP--\xff", std::string("a\0b", 3)}, {pending, stopped}};
    const PortNote user{
        PortNote::Kind::runtime_user, "vnet1", guest.label, {mac(1), mac(2)}, "br0", IfIndex{7}, IfIndex{8}};
    Overrides overrides;
    overrides.guests[guest.label.id].set(PortSetting::max_macs, std::nullopt, SettingValue{1});
    lease.nic = mac(1);
    write({.overrides = overrides, .bindings = {{lease}}, .guests = {guest}, .notes = {{user}}}, boot);

    const auto state = read(boot);
    EXPECT_EQ(std::tie(state.guests.at(0), state.notes.at(0), state.overrides),
              std::tie(guest, user, overrides));
    EXPECT_EQ(state.bindings.at(0).nic, mac(1));
    const auto later = read({"two", Time(1h), boot.wall_time});
    EXPECT_EQ(later.guests.at(0).nics.at(0).presence, Presence::stopped);
    EXPECT_EQ(later.guests.at(0).nics.at(1).index, IfIndex::none);
    EXPECT_EQ(later.notes.at(0).index, IfIndex::none);
    write({.guests = {{guest.label, {}}}, .notes = {{user, true}}}, boot);
    EXPECT_TRUE(read(boot).guests.empty() && read(boot).notes.empty());
}

TEST_F(Stored, EverythingComesBack) {
    NamedBinding manual{"x'); DROP--\xff", "br0",
                        make_binding(prefix("2001:db8::/48"), Method::manual, {}, {}, Time(-9h))};
    manual.binding.key.vlan = manual.binding.link.vlan = {VlanId{1}, VlanId{4094}};
    manual.binding.macs = {mac(1), mac(2)};
    manual.binding.source = Source::snmp;
    lease.binding.source = Source::imported;
    manual.binding.service = RowStatus::not_in_service;
    lease.binding.transaction = TransactionId{UINT32_MAX};
    lease.binding.lease = {ClientId{UINT64_MAX}, ClientId{2}, ServerId{3}, true, true};
    lease.absent_since = Time(4h + 1s);
    Overrides overrides;
    overrides.ports["a"].set(PortSetting::mode, std::nullopt, SettingValue::on);
    overrides.ports["a"].set(PortSetting::max_bindings, Family::ipv6, SettingValue{7});
    overrides.methods[{Family::ipv4, Method::dhcp}] = {false, std::nullopt};
    overrides.methods[{Family::ipv6, Method::slaac}] = {std::nullopt, 255};
    write({true, overrides, {{lease}, {manual}}}, boot);

    const auto state = read(boot);
    EXPECT_EQ(state.overrides, overrides);
    ASSERT_EQ(state.bindings.size(), 2U);
    EXPECT_EQ(state.bindings[0].binding, lease.binding);
    EXPECT_EQ(state.bindings[0].absent_since, lease.absent_since);
    EXPECT_EQ(state.bindings[1].binding, manual.binding);
    EXPECT_EQ(state.bindings[1].port, manual.port);
    write({false, {}, {{lease, true}}}, boot);
    EXPECT_EQ(read(boot).bindings.size(), 1U);
    EXPECT_EQ(read(boot).overrides, overrides);
}

TEST_F(Stored, OnlyARebootConsultsTheWallClock) {
    write({true, {}, {{lease}}}, boot);
    EXPECT_EQ(time_left({"one", boot.boot_time + 1min, boot.wall_time + 24h * 365}), 59min);
    EXPECT_EQ(time_left({"two", Time(20s), boot.wall_time + 10min}), 50min);
    EXPECT_EQ(time_left({"two", Time(20s), boot.wall_time + 3h}), -2h);
    EXPECT_EQ(time_left({"two", Time(20s), WallTime()}), 1h);
}

TEST_F(Stored, AdvertisedPrefixesKeepTheirEndsThroughAReboot) {
    std::vector<LearnedPrefix> prefixes{
        {"br0", Vlan{VlanId{7}}, prefix("2001:db8::/64"), boot.boot_time + 1h},
        {"br1", {}, prefix("2001:db8:1::/64"), never}};
    write({.prefixes = prefixes}, boot);
    prefixes[0].expires = Time(20s) + 50min;
    EXPECT_EQ(read({"two", Time(20s), boot.wall_time + 10min}).prefixes, prefixes);
}

TEST_F(Stored, AStepBeforeARebootExpiresNothingEarly) {
    write({true, {}, {{lease}}}, boot);
    boot.wall_time += 24h;
    write({}, boot);
    EXPECT_EQ(time_left({"two", Time(20s), boot.wall_time + 10min}), 50min);
}

/// The text of a database of schema version 1, which every later release must open.
TEST_F(Stored, VersionOneOpens) {
    sql(R"(PRAGMA user_version = 1;
        CREATE TABLE clock (id INTEGER PRIMARY KEY, boot_id, boot_ns, wall_ns);
        CREATE TABLE bindings (port, vlan, address, method, link, link_vlan, macs, row_status, transaction_id,
                               created_ns, expires_ns, PRIMARY KEY (port, vlan, address, method));
        CREATE TABLE port_settings (port, family, setting, value);
        CREATE TABLE method_settings (method, family, enabled, rank);
        CREATE TABLE map_e_options (interface, end_user_prefix, container, expires_ns);
        INSERT INTO map_e_options VALUES ('wan0', '2001:db8::/56', x'0100ff', NULL);
        INSERT INTO clock VALUES (1, 'one', 1, 1);
        INSERT INTO bindings VALUES ('vnet1', '0', '192.0.2.5', 'dhcp', 'br0', '0', '02:00:00:00:00:01', 1, 0,
                                     14400000000000, 21600000000000);
        INSERT INTO port_settings VALUES ('vnet1', 'ipv6', 'trust', 'true');
        INSERT INTO method_settings VALUES ('slaac', 'ipv6', 0, NULL))");
    const auto state = read(boot);
    EXPECT_EQ(state.bindings.at(0).binding, lease.binding);
    EXPECT_EQ(state.host_options.at(0), (HostOption{"wan0", prefix("2001:db8::/56"), {1, 0, 255}, never}));
    EXPECT_EQ(state.overrides.ports.at("vnet1").get(PortSetting::trust, Family::ipv6), SettingValue::on);
    EXPECT_EQ(state.overrides.methods.at({Family::ipv6, Method::slaac}).enabled, false);

    write({}, boot);  // which migrates it
    const auto migrated = read(boot);
    EXPECT_EQ(migrated.bindings.at(0).binding, lease.binding);
    EXPECT_EQ(migrated.bindings.at(0).absent_since, never);
    EXPECT_EQ(std::tie(migrated.overrides, migrated.host_options),
              std::tie(state.overrides, state.host_options));
}

TEST_F(Stored, SettingsOfALaterVersionAreKeptAndAreNoDamage) {
    write({true, Overrides{}, {{lease}}}, boot);
    sql(R"(INSERT INTO port_settings (port, family, setting, value) VALUES ('vnet1', 'ipv4', 'future', '7'), ('vnet1', 'ipv4', 'mode', 'quarantine'),
                                            ('vnet1', 'ipv4', 'trust', 'true');
           INSERT INTO method_settings VALUES ('later', 'ipv4', 1, 4, NULL))");
    Store store(file);
    auto state = store.load().value().state;
    EXPECT_EQ(store.damage(), "");
    EXPECT_EQ(state.bindings.size(), 1U);
    EXPECT_EQ(state.overrides.ports.at("vnet1").values().size(), 1U);
    EXPECT_EQ(state.overrides.warnings({}).size(), 3U);
    write({true, state.overrides}, boot);
    EXPECT_EQ(read(boot).overrides, state.overrides);

    PortLayer known;
    known.set(PortSetting::mode, std::nullopt, SettingValue::on);
    state.overrides.ports.at("vnet1").merge(known);
    write({true, state.overrides}, boot);
    EXPECT_EQ(read(boot).overrides.ports.at("vnet1").get(PortSetting::mode, Family::ipv4), SettingValue::on);
}

TEST_F(Stored, ALaterVersionIsLeftAlone) {
    sql("PRAGMA user_version = 99");
    EXPECT_TRUE(Store(file).load().error().contains("schema version 99"));
    EXPECT_TRUE(fs::exists(file));
}

TEST_F(Stored, ADamagedFileIsKept) {
    const std::vector<std::function<void()>> damages{
        [&] { std::ofstream(file) << "this is no database, though it is long enough to be taken for one"; },
        [&] { fs::resize_file(file, 5000); }, [&] { sql("UPDATE bindings SET address = 'x'"); },
        [&] { sql("DROP TABLE port_settings"); }};
    for (const auto& damage : damages) {
        write({true, {}, {{lease}}}, boot);
        damage();
        Store store(file);
        EXPECT_EQ(store.load().value().condition, Store::Condition::damaged);
        EXPECT_TRUE(store.damage().contains("savi.db.damaged-"));
    }
    EXPECT_EQ(std::ranges::count_if(fs::directory_iterator(directory),
                                    [](const auto& entry) { return entry.file_size() > 0; }),
              4);
}

/// SAVI_SEED chooses the bytes.
TEST_F(Stored, AnyChangedByteIsHarmlessOrReported) {
    WriteBatch batch{.replace_all = true, .overrides = Overrides{}};
    for (int i = 0; i < 200; ++i) {
        auto row = lease;
        row.binding.key.prefix = prefix("192.0.2." + std::to_string(i));
        batch.bindings.push_back({row});
        batch.overrides->ports["vnet" + std::to_string(i)].set(PortSetting::trust, std::nullopt,
                                                               SettingValue::on);
    }
    Nic large{.mac = mac(2), .port = "tap2"};  // its row spills onto an overflow page
    for (int i = 1; i < 200; ++i) large.addresses.push_back(prefix("2001:db8::" + std::to_string(i)));
    batch.guests = {{{"web", "web"}, {large}}};
    batch.notes = {{{PortNote::Kind::uplink, "eth0"}}};
    boot = ClockReading::now();
    write(batch, boot);
    batch.bindings.resize(100);  // which frees pages
    write(batch, boot);
    const auto whole = read(boot);
    const auto digests_of = [](const StoredState& state) {
        std::set<RowDigest> digests;
        for (const auto& row : state.bindings) digests.insert(digest_of(row));
        return digests;
    };
    std::map<std::string, int> outcomes;
    damage_each_page(file, 24, [&](const fs::path& copy) {
        Store store(copy);
        const auto loaded = store.load();
        if (!loaded || loaded->condition == Store::Condition::unreadable) return void(++outcomes["refused"]);
        const auto& state = loaded->state;
        if (store.damage().empty()) {
            EXPECT_TRUE(std::tie(state.overrides, state.guests, state.notes) ==
                        std::tie(whole.overrides, whole.guests, whole.notes));
            EXPECT_EQ(digests_of(state), digests_of(whole));
            return void(++outcomes["harmless"]);
        }
        EXPECT_FALSE(fs::exists(copy));
        EXPECT_TRUE(std::ranges::includes(digests_of(whole), digests_of(state))) << "a row was invented";
        ++outcomes[state.bindings.size() >= 99 ? "salvaged" : "lost"];
    });
    EXPECT_GT(outcomes["harmless"], 20);
    EXPECT_GT(outcomes["salvaged"], outcomes["lost"]);
}

TEST_F(Stored, AnEmptiedDeletedOrReplacedFileIsReported) {
    const auto run = [&] {
        Store store(file);
        const auto condition = store.load().value().condition;
        store.replace_all({});
        store.start([](const Result<>&) {});
        return std::pair(condition, store.damage());
    };
    using enum Store::Condition;
    EXPECT_EQ(run(), std::pair(fresh, std::string()));
    fs::copy(file, directory / "backup");
    sql("UPDATE clock SET boot_id = 'by hand'");
    EXPECT_EQ(run(), std::pair(sound, std::string()));
    fs::rename(directory / "backup", file);
    EXPECT_EQ(run(), std::pair(replaced, std::string("the database was replaced by an earlier copy")));
    fs::resize_file(file, 0);
    EXPECT_EQ(run(), std::pair(damaged, std::string("the database was emptied or deleted")));
    fs::remove(file);
    EXPECT_EQ(run().first, damaged);
    EXPECT_EQ(run().first, sound);
}

TEST_F(Stored, OnlyTheChangedSettingsAreWritten) {
    Overrides all{.managed_bridges = {{"br1", Manager::docker}, {"br2", Manager::docker}}};
    for (const char* guest : {"a", "b"})
        all.guests[guest].set(PortSetting::max_macs, std::nullopt, SettingValue{1});
    write({.overrides = all}, boot);
    write({.override_changes = {.guests = {{"a", {}}}, .managed_bridges = {{"br1", Manager::none}}}}, boot);
    all.guests.erase("a");
    all.managed_bridges.erase("br1");
    EXPECT_EQ(read(boot).overrides, all);
}

TEST_F(Stored, WhatWaitsIsWrittenAtTheEnd) {
    {
        Store store(file);
        store.replace_all({});
        store.start([](const Result<>& outcome) { EXPECT_TRUE(outcome); });
        store.submit(std::vector<StoreChange>{{lease}});
    }
    EXPECT_EQ(Store(file).load().value().state.bindings.size(), 1U);
}

}  // namespace
}  // namespace savi::test::store_test
