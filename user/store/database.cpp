#include "store/database.hpp"

#include <fmt/core.h>

#include "store/binding_rows.hpp"
#include "store/guest_rows.hpp"
#include "store/statement.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

/// Each makes the next version of the one before. The first makes version 1 of an empty file.
constexpr std::array<const char*, Database::schema_version> migrations{R"(
CREATE TABLE clock (
    id INTEGER PRIMARY KEY CHECK (id = 1),
    boot_id TEXT NOT NULL, boot_ns INTEGER NOT NULL, wall_ns INTEGER NOT NULL);
CREATE TABLE bindings (
    port TEXT NOT NULL, vlan TEXT NOT NULL, address TEXT NOT NULL, method TEXT NOT NULL,
    link TEXT NOT NULL, link_vlan TEXT NOT NULL, macs TEXT NOT NULL, row_status INTEGER NOT NULL,
    transaction_id INTEGER NOT NULL, created_ns INTEGER NOT NULL, expires_ns INTEGER,
    PRIMARY KEY (port, vlan, address, method)) WITHOUT ROWID;
CREATE TABLE port_settings (
    port TEXT NOT NULL, family TEXT NOT NULL, setting TEXT NOT NULL, value TEXT NOT NULL,
    PRIMARY KEY (port, family, setting)) WITHOUT ROWID;
CREATE TABLE method_settings (
    method TEXT NOT NULL, family TEXT NOT NULL, enabled INTEGER, rank INTEGER,
    PRIMARY KEY (method, family)) WITHOUT ROWID;
CREATE TABLE map_e_options (
    interface TEXT NOT NULL, end_user_prefix TEXT NOT NULL, container BLOB NOT NULL, expires_ns INTEGER);
)",
                                                                       R"(
ALTER TABLE bindings ADD COLUMN hardware_id INTEGER NOT NULL DEFAULT 0;
ALTER TABLE bindings ADD COLUMN client_id INTEGER NOT NULL DEFAULT 0;
ALTER TABLE bindings ADD COLUMN server_id INTEGER NOT NULL DEFAULT 0;
ALTER TABLE bindings ADD COLUMN doubted INTEGER NOT NULL DEFAULT 0;
ALTER TABLE bindings ADD COLUMN open_ended INTEGER NOT NULL DEFAULT 0;
ALTER TABLE bindings ADD COLUMN absent_since_ns INTEGER;
CREATE TABLE on_link_prefixes (link TEXT NOT NULL, vlan TEXT NOT NULL, prefix TEXT NOT NULL, expires_ns INTEGER);
)",
                                                                       R"(
ALTER TABLE bindings ADD COLUMN source TEXT;
ALTER TABLE bindings ADD COLUMN nic TEXT;
CREATE TABLE nics (
    mac TEXT PRIMARY KEY, guest TEXT NOT NULL, name TEXT NOT NULL, position INTEGER NOT NULL,
    port TEXT NOT NULL, vlan TEXT NOT NULL, addresses TEXT NOT NULL, presence TEXT NOT NULL,
    ifindex INTEGER NOT NULL, presumed INTEGER NOT NULL, link TEXT NOT NULL, link_vlan TEXT NOT NULL,
    serial INTEGER NOT NULL, stranger_ifindex INTEGER NOT NULL, manager TEXT NOT NULL) WITHOUT ROWID;
CREATE INDEX nics_by_guest ON nics (guest);
CREATE TABLE guest_settings (
    guest TEXT NOT NULL, family TEXT NOT NULL, setting TEXT NOT NULL, value TEXT NOT NULL,
    PRIMARY KEY (guest, family, setting)) WITHOUT ROWID;
CREATE TABLE managed (
    kind TEXT NOT NULL, name TEXT NOT NULL, manager TEXT NOT NULL, PRIMARY KEY (kind, name)) WITHOUT ROWID;
CREATE TABLE port_users (
    port TEXT PRIMARY KEY, guest TEXT NOT NULL, name TEXT NOT NULL, mac TEXT NOT NULL,
    ifindex INTEGER NOT NULL) WITHOUT ROWID;
)",
                                                                       R"(
ALTER TABLE nics ADD COLUMN declared_ns TEXT NOT NULL DEFAULT '';
CREATE TABLE port_notes (
    kind TEXT NOT NULL, port TEXT NOT NULL, guest TEXT NOT NULL, name TEXT NOT NULL, macs TEXT NOT NULL,
    link TEXT NOT NULL, ifindex INTEGER NOT NULL, stranger_ifindex INTEGER NOT NULL,
    PRIMARY KEY (kind, port)) WITHOUT ROWID;
INSERT INTO port_notes SELECT column1, port, guest, name, mac, '', ifindex, 0
    FROM port_users, (VALUES ('file_user'), ('runtime_user'));
DROP TABLE port_users;
)"};

Family family_in(const Statement& row, int column) {
    for (const auto family : families)
        if (row.text(column) == to_string(family)) return family;
    throw_damaged(in_quotes(row.text(column)) + " is not an IP version");
}

/// What to add to a stored time. A wall clock that is behind the last write is wrong, so no time has passed.
Duration read_shift(sqlite3* db, const ClockReading& now) {
    Statement row(db, "SELECT boot_id, boot_ns, wall_ns FROM clock");
    if (!row.next_row() || row.text(0) == now.boot_id) return {};
    const Time written(Duration(in_range(row, 1, 0, INT64_MAX / 4)));
    const auto passed =
        std::max(now.wall_time - WallTime(Duration(in_range(row, 2, 0, INT64_MAX))), Duration{});
    return now.boot_time - passed - written;
}

using Layers = std::map<std::string, PortLayer, std::less<>>;

Layers read_layers(sqlite3* db, const char* query) {
    Layers result;
    for (Statement row(db, query); row.next_row();) {
        auto& layer = result[row.text(0)];
        const SettingInfo* info = find_setting(row.text(2));
        if (const auto value = info != nullptr ? parse_setting(*info, row.text(3)) : Failure(""))
            layer.set(info->setting, family_in(row, 1), *value);
        else
            layer.unknown.push_back({.family = row.text(1), .name = row.text(2), .value = row.text(3)});
    }
    return result;
}

/// A later version may add settings, values and methods with no new schema.
Overrides read_overrides(sqlite3* db, std::int64_t version) {
    Overrides result{.ports = read_layers(db, "SELECT port, family, setting, value FROM port_settings")};
    if (version >= 3) {
        result.guests = read_layers(db, "SELECT guest, family, setting, value FROM guest_settings");
        read_managed(db, result);
    }
    for (Statement row(db, "SELECT method, family, enabled, rank FROM method_settings"); row.next_row();) {
        MethodOverride values;
        if (!row.is_null(2)) values.enabled = row.number(2) != 0;
        if (!row.is_null(3)) values.rank = static_cast<std::uint8_t>(in_range(row, 3, 1, 255));
        if (const auto method = parse_method(row.text(0)))
            result.methods[{family_in(row, 1), *method}] = values;
        else
            result.unknown_methods.push_back({row.text(0), family_in(row, 1), values});
    }
    return result;
}

std::vector<HostOption> read_host_options(sqlite3* db, Duration shift) {
    std::vector<HostOption> result;
    for (Statement row(
             db,
             "SELECT interface, end_user_prefix, container, expires_ns FROM map_e_options ORDER BY rowid");
         row.next_row();) {
        const auto content = row.text(2);
        result.push_back({row.text(0), parse_or_throw(Prefix::parse(row.text(1))),
                          Bytes(content.begin(), content.end()),
                          row.is_null(3) ? never : shifted(row.number(3), shift)});
    }
    return result;
}

std::vector<LearnedPrefix> read_prefixes(sqlite3* db, std::int64_t version, Duration shift) {
    std::vector<LearnedPrefix> result;
    if (version < 2) return result;
    for (Statement row(db, "SELECT link, vlan, prefix, expires_ns FROM on_link_prefixes"); row.next_row();)
        result.push_back({row.text(0), parse_or_throw(Vlan::parse_seen(row.text(1))),
                          parse_or_throw(Prefix::parse(row.text(2))),
                          row.is_null(3) ? never : shifted(row.number(3), shift)});
    return result;
}

void write_host_options(sqlite3* db, const std::vector<HostOption>& options) {
    execute(db, "DELETE FROM map_e_options");
    Statement put(db, "INSERT INTO map_e_options VALUES (?, ?, ?, ?)");
    for (const auto& option : options)
        put.run(option.interface, to_string(option.delegated), option.content, expiry(option.expires));
}

void write_prefixes(sqlite3* db, const std::vector<LearnedPrefix>& prefixes) {
    execute(db, "DELETE FROM on_link_prefixes");
    Statement put(db, "INSERT INTO on_link_prefixes VALUES (?, ?, ?, ?)");
    for (const auto& entry : prefixes)
        put.run(entry.bridge, to_string(entry.vlan), to_string(entry.prefix), expiry(entry.expires));
}

void write_layers(sqlite3* db, const char* statement, const Layers& layers) {
    Statement put(db, statement);
    for (const auto& [name, layer] : layers) {
        for (const auto& [key, value] : layer.values())
            put.run(name, to_string(key.second), info_of(key.first).name,
                    format_setting(info_of(key.first), value));
        for (const auto& setting : layer.unknown) put.run(name, setting.family, setting.name, setting.value);
    }
}

void write_overrides(sqlite3* db, const Overrides& overrides) {
    execute(db, "DELETE FROM port_settings; DELETE FROM guest_settings; DELETE FROM method_settings");
    write_layers(db, "REPLACE INTO port_settings VALUES (?, ?, ?, ?)", overrides.ports);
    write_layers(db, "REPLACE INTO guest_settings VALUES (?, ?, ?, ?)", overrides.guests);
    write_managed(db, overrides);
    Statement method(db, "INSERT INTO method_settings VALUES (?, ?, ?, ?)");
    const auto put_method = [&](std::string_view name, Family family, const MethodOverride& values) {
        method.run(name, to_string(family), std::optional<std::int64_t>(values.enabled),
                   std::optional<std::int64_t>(values.rank));
    };
    for (const auto& [key, values] : overrides.methods) put_method(to_string(key.second), key.first, values);
    for (const auto& unknown : overrides.unknown_methods)
        put_method(unknown.name, unknown.family, unknown.values);
}

}  // namespace

Result<std::string> keep_damaged(const std::filesystem::path& file, const std::string& cause) {
    const auto stamp = std::chrono::system_clock::to_time_t(std::chrono::system_clock::now());
    auto kept = fmt::format("{}.damaged-{}", file.string(), stamp);
    std::error_code error;
    while (std::filesystem::exists(kept, error)) kept += '+';
    std::filesystem::rename(file, kept, error);
    if (error)
        return Failure(
            fmt::format("it is unreadable ({}), and cannot be renamed: {}", cause, error.message()));
    std::filesystem::rename(file.string() + "-journal", kept + "-journal", error);

    return printable(kept);
}

ClockReading ClockReading::now() {
    return {savi::boot_id(), BootClock::now(), std::chrono::system_clock::now()};
}

Database::Outcome<Database> Database::open(const std::filesystem::path& file) try {
    Database database;
    database.db_ = open_sqlite(file);
    return database;
} catch (const StoreError& error) {
    return std::unexpected(error);
}

Database::Outcome<StoredState> Database::read(const ClockReading& now) try {
    sqlite3* db = db_.get();
    const auto version = version_of(db, schema_version);
    if (Statement check(db, "PRAGMA quick_check(1)"); !check.next_row() || check.text(0) != "ok")
        throw_damaged(printable(check.text(0)));
    if (version == 0 && !Statement(db, "SELECT 1 FROM sqlite_master").next_row()) return StoredState{};
    const auto shift = read_shift(db, now);
    StoredState state{read_overrides(db, version), read_bindings(db, version, shift),
                      read_host_options(db, shift), read_prefixes(db, version, shift)};
    if (version < 3) return state;
    state.shift = shift;
    const auto boot = Statement(db, "SELECT 1 FROM clock WHERE boot_id = ?").with(now.boot_id).next_row()
                          ? Boot::same
                          : Boot::later;
    state.guests = read_guests(db, boot, version);
    state.notes = read_notes(db, boot, version);
    return state;
} catch (const StoreError& error) {
    return std::unexpected(error);
}

Database::Outcome<> Database::write(const WriteBatch& batch, const ClockReading& now) try {
    sqlite3* db = db_.get();
    // Not WAL, which needs room on the disk even to read.
    execute(db,
            "PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = FULL; PRAGMA temp_store = MEMORY; BEGIN "
            "IMMEDIATE");
    migrate(db, migrations);
    if (batch.replace_all) execute(db, "DELETE FROM nics; DELETE FROM port_notes");
    if (batch.kept)
        update_bindings(db, *batch.kept);
    else if (batch.replace_all)
        execute(db, "DELETE FROM bindings");
    if (batch.overrides) write_overrides(db, *batch.overrides);
    if (batch.host_options) write_host_options(db, *batch.host_options);
    if (batch.prefixes) write_prefixes(db, *batch.prefixes);
    write_bindings(db, batch.bindings);
    write_guests(db, batch.guests);
    write_notes(db, batch.notes);
    Statement(db, "REPLACE INTO clock VALUES (1, ?, ?, ?)")
        .run(now.boot_id, nanoseconds(now.boot_time), nanoseconds(now.wall_time));
    execute(db, "COMMIT");
    return {};
} catch (const StoreError& error) {
    sqlite3_exec(db_.get(), "ROLLBACK", nullptr, nullptr, nullptr);
    return std::unexpected(error);
}

}  // namespace savi
