#include "store/database.hpp"

#include <fmt/core.h>

#include "net/interface_name.hpp"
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
ALTER TABLE clock ADD COLUMN checksum INTEGER;
ALTER TABLE bindings ADD COLUMN checksum INTEGER;
ALTER TABLE port_settings ADD COLUMN checksum INTEGER;
ALTER TABLE guest_settings ADD COLUMN checksum INTEGER;
ALTER TABLE method_settings ADD COLUMN checksum INTEGER;
ALTER TABLE map_e_options ADD COLUMN checksum INTEGER;
ALTER TABLE on_link_prefixes ADD COLUMN checksum INTEGER;
ALTER TABLE nics ADD COLUMN checksum INTEGER;
ALTER TABLE managed ADD COLUMN checksum INTEGER;
ALTER TABLE port_notes ADD COLUMN checksum INTEGER;
)" SAVI_WRITES_TABLE,
                                                                       R"(
CREATE TABLE guest_extras (
    guest TEXT PRIMARY KEY, asked_profile TEXT NOT NULL, followed_restrictions TEXT NOT NULL,
    followed_profiles TEXT NOT NULL, settings_changed_ms INTEGER NOT NULL, bindings_changed_ms INTEGER NOT NULL,
    checksum INTEGER) WITHOUT ROWID;
CREATE TABLE guest_bindings (
    guest TEXT NOT NULL, position INTEGER NOT NULL, binding TEXT NOT NULL, link TEXT NOT NULL, checksum INTEGER,
    PRIMARY KEY (guest, position)) WITHOUT ROWID;
CREATE TABLE modes (guest TEXT PRIMARY KEY, mode TEXT NOT NULL, trial_ends_ns INTEGER, checksum INTEGER) WITHOUT ROWID;
DROP TRIGGER IF EXISTS bindings_edited;
ALTER TABLE bindings DROP COLUMN checksum;
ALTER TABLE bindings ADD COLUMN circuit TEXT NOT NULL DEFAULT '';
ALTER TABLE bindings ADD COLUMN checksum INTEGER;
)"};

Family family_in(const Statement& row, int column) {
    for (const auto family : families)
        if (row.text(column) == to_string(family)) return family;
    throw_damaged(in_quotes(row.text(column)) + " is not an IP version");
}

struct StoredClock {
    /// What to add to a stored time.
    Duration shift{};
    Boot boot = Boot::later;
};

/// A wall clock that is behind the last write is wrong, so no time has passed.
StoredClock read_clock(sqlite3* db, const ClockReading& now) {
    Statement row(db, "SELECT boot_id, boot_ns, wall_ns FROM clock WHERE " + is_intact(db, "clock"));
    if (!row.next_row()) throw_damaged("it does not say when it was written");
    if (row.text(0) == now.boot_id) return {.boot = Boot::same};
    const Time written(Duration(in_range(row, 1, 0, INT64_MAX / 4)));
    const auto passed =
        std::max(now.wall_time - WallTime(Duration(in_range(row, 2, 0, INT64_MAX))), Duration{});
    return {now.boot_time - passed - written};
}

using Layers = std::map<std::string, PortLayer, std::less<>>;

Layers read_layers(sqlite3* db, std::string_view table) {
    Layers result;
    for (Statement row(db, fmt::format("SELECT * FROM {} WHERE {}", table, is_intact(db, table)));
         row.next_row();) {
        auto& layer = result[row.text(0)];
        const SettingInfo* info = find_setting(row.text(2));
        if (const auto profile = parse_profile_name(row.text(3)); profile && row.text(2) == "profile")
            layer.profile = *profile;
        else if (const auto value = info != nullptr ? parse_setting(*info, row.text(3)) : Failure(""))
            layer.set(info->setting, family_in(row, 1), *value);
        else
            layer.unknown.push_back({.family = row.text(1), .name = row.text(2), .value = row.text(3)});
    }
    return result;
}

/// A later version may add settings, values and methods with no new schema.
Overrides read_overrides(sqlite3* db, std::int64_t version, Duration shift) {
    Overrides result{.ports = read_layers(db, "port_settings")};
    if (version >= 3) {
        result.guests = read_layers(db, "guest_settings");
        read_managed(db, result);
    }
    if (version >= 5) {
        read_guest_extras(db, result);
        for (Statement row(db, "SELECT * FROM modes WHERE " + is_intact(db, "modes")); row.next_row();) {
            auto& choice = result.modes[row.text(0)];
            if (!row.view(1).empty()) choice.mode = row.view(1) == "monitor" ? Mode::monitor : Mode::enforce;
            if (!row.is_null(2)) choice.trial_ends = shifted(row.number(2), shift);
        }
    }
    for (Statement row(db, "SELECT method, family, enabled, rank FROM method_settings WHERE " +
                               is_intact(db, "method_settings"));
         row.next_row();) {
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
    for (Statement row(db,
                       "SELECT interface, end_user_prefix, container, expires_ns FROM map_e_options WHERE " +
                           is_intact(db, "map_e_options") + " ORDER BY rowid");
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
    for (Statement row(db, "SELECT link, vlan, prefix, expires_ns FROM on_link_prefixes WHERE " +
                               is_intact(db, "on_link_prefixes"));
         row.next_row();)
        result.push_back({row.text(0), parse_or_throw(Vlan::parse_seen(row.text(1))),
                          parse_or_throw(Prefix::parse(row.text(2))),
                          row.is_null(3) ? never : shifted(row.number(3), shift)});
    return result;
}

void write_host_options(sqlite3* db, const std::vector<HostOption>& options) {
    execute(db, "DELETE FROM map_e_options");
    Statement put(db, put_into(db, "map_e_options"));
    for (const auto& option : options)
        put.run(option.interface, to_string(option.delegated), option.content, expiry(option.expires));
}

void write_prefixes(sqlite3* db, const std::vector<LearnedPrefix>& prefixes) {
    execute(db, "DELETE FROM on_link_prefixes");
    Statement put(db, put_into(db, "on_link_prefixes"));
    for (const auto& entry : prefixes)
        put.run(entry.bridge, to_string(entry.vlan), to_string(entry.prefix), expiry(entry.expires));
}

/// `owner` is "port" or "guest".
void write_layers(sqlite3* db, const std::string& owner, const Layers& layers) {
    if (layers.empty()) return;
    Statement erase(db, fmt::format("DELETE FROM {0}_settings WHERE {0} = ?", owner));
    Statement put(db, put_into(db, owner + "_settings"));
    for (const auto& [name, layer] : layers) {
        erase.run(name);
        for (const auto& [key, value] : layer.values())
            put.run(name, to_string(key.second), info_of(key.first).name,
                    format_setting(info_of(key.first), value));
        if (!layer.profile.empty())
            put.run(name, to_string(Family::ipv4), std::string_view("profile"), layer.profile);
        for (const auto& setting : layer.unknown) put.run(name, setting.family, setting.name, setting.value);
    }
}

void write_override_changes(sqlite3* db, const Overrides& changes) {
    write_layers(db, "port", changes.ports);
    write_layers(db, "guest", changes.guests);
    write_managed(db, changes);
    write_guest_extras(db, changes);
}

void write_overrides(sqlite3* db, const Overrides& overrides) {
    execute(db,
            "DELETE FROM port_settings; DELETE FROM guest_settings; DELETE FROM method_settings; DELETE FROM "
            "managed; DELETE FROM guest_extras; DELETE FROM guest_bindings; DELETE FROM modes");
    write_override_changes(db, overrides);
    Statement put_mode(db, put_into(db, "modes"));
    for (const auto& [id, choice] : overrides.modes)
        put_mode.run(id,
                     choice.mode
                         ? format_setting(info_of(PortSetting::mode), to_value(choice.mode == Mode::monitor))
                         : "",
                     expiry(choice.trial_ends));
    Statement method(db, put_into(db, "method_settings"));
    const auto put_method = [&](std::string_view name, Family family, const MethodOverride& values) {
        method.run(name, to_string(family), std::optional<std::int64_t>(values.enabled),
                   std::optional<std::int64_t>(values.rank));
    };
    for (const auto& [key, values] : overrides.methods) put_method(to_string(key.second), key.first, values);
    for (const auto& unknown : overrides.unknown_methods)
        put_method(unknown.name, unknown.family, unknown.values);
}

/// Up to version 3, names are stored as the kernel has them.
void convert_interface_names(StoredState& state) {
    const auto convert = [](auto&... name) { ((name = name_from_kernel(name)), ...); };
    const auto convert_keys = [](auto& by_name) {
        for (auto& [name, value] : std::exchange(by_name, {}))
            by_name[name_from_kernel(name)] = std::move(value);
    };
    for (auto& row : state.bindings) convert(row.port, row.bridge);
    for (auto& note : state.notes) convert(note.port);
    for (auto& prefix : state.prefixes) convert(prefix.bridge);
    for (auto& option : state.host_options) convert(option.interface);
    for (auto& guest : state.guests)
        for (auto& nic : guest.nics) convert(nic.port, nic.bridge);
    convert_keys(state.overrides.ports);
    convert_keys(state.overrides.managed_bridges);
}

}  // namespace

ClockReading ClockReading::now() {
    return {savi::boot_id(), BootClock::now(), std::chrono::system_clock::now()};
}

Database::Outcome<Database> Database::open(const std::filesystem::path& file, Lasting lasting) try {
    Database database;
    database.lasting_ = lasting;
    database.db_ = open_sqlite(file);
    return database;
} catch (const StoreError& error) {
    return std::unexpected(error);
}

void Database::report_progress(std::function<void()> report) {
    on_progress_ = std::make_shared<std::function<bool()>>([report = std::move(report)] {
        report();
        return false;
    });
    on_progress(db_.get(), on_progress_.get());
}

Database::Outcome<StoredState> Database::read(const ClockReading& now) try {
    sqlite3* db = db_.get();
    auto version = version_of(db, schema_version);
    StoredState state;
    if (version == 0 && !Statement(db, "SELECT 1 FROM sqlite_master").next_row()) return state;
    for (const auto& [first_version, table] : {std::pair(4, "port_notes"), std::pair(5, "guest_extras")})
        if (version < first_version && has_table(db, table)) {
            state.damage = "its version is wrong";
            version = first_version;
        }
    // Without checksums, no row of a damaged file can be believed.
    const auto attempt = [&](std::string_view rows, const std::function<void()>& read) {
        try {
            read();
            throw_if_rows_are_damaged(db);
        } catch (const StoreError& error) {
            if (error.kind != StoreError::Kind::damaged || version < 4) throw;
            if (state.damage.empty()) state.damage = error.message;
            if (!rows.empty()) state.incomplete.push_back(rows);
            take_damaged_rows(db);
            require_checksums(db);
        }
    };
    std::optional<StoredClock> clock;
    attempt({}, [&] { check_structure(db); });
    // A row that a damaged page has lost leaves no other trace.
    if (!state.damage.empty()) state.incomplete.emplace_back("any row");
    attempt({}, [&] { state.mark = last_write(db); });
    attempt("leases", [&] { clock = read_clock(db, now); });
    const auto [shift, boot] = clock.value_or(StoredClock{});
    attempt("run-time settings", [&] { state.overrides = read_overrides(db, version, shift); });
    attempt("bindings", [&] { read_bindings(db, version, shift, state.bindings); });
    attempt("MAP-E options", [&] { state.host_options = read_host_options(db, shift); });
    attempt("on-link prefixes", [&] { state.prefixes = read_prefixes(db, version, shift); });
    if (version >= 3) {
        attempt("declared guests", [&] { state.guests = read_guests(db, boot, version); });
        attempt("the users of port names", [&] { state.notes = read_notes(db, boot, version); });
    }
    if (!clock) {
        std::erase_if(state.bindings, [](const NamedBinding& row) { return row.binding.expires != never; });
        for (auto& [id, choice] : state.overrides.modes) choice.trial_ends = never;
        state.host_options.clear();
        state.prefixes.clear();
    }
    if (version < 4) convert_interface_names(state);
    if (version == schema_version && state.damage.empty()) state.shift = shift;
    return state;
} catch (const StoreError& error) {
    return std::unexpected(error);
}

Database::Outcome<WriteMark> Database::write(const WriteBatch& batch, const ClockReading& now) try {
    sqlite3* db = db_.get();
    // Not WAL, which needs room on the disk even to read.
    execute(db, fmt::format("PRAGMA journal_mode = TRUNCATE; PRAGMA synchronous = {}; PRAGMA temp_store = "
                            "MEMORY; BEGIN IMMEDIATE",
                            lasting_ == Lasting::for_good ? "FULL" : "OFF"));
    migrate(db, migrations);
    if (batch.replace_all) execute(db, "DELETE FROM nics; DELETE FROM port_notes");
    if (batch.kept)
        update_bindings(db, *batch.kept);
    else if (batch.replace_all)
        execute(db, "DELETE FROM bindings");
    if (batch.overrides) write_overrides(db, *batch.overrides);
    write_override_changes(db, batch.override_changes);
    if (batch.host_options) write_host_options(db, *batch.host_options);
    if (batch.prefixes) write_prefixes(db, *batch.prefixes);
    write_bindings(db, batch.bindings);
    write_guests(db, batch.guests);
    write_notes(db, batch.notes);
    Statement(db, put_into(db, "clock"))
        .run(std::int64_t{1}, now.boot_id, nanoseconds(now.boot_time), nanoseconds(now.wall_time));
    throw_if_rows_are_damaged(db);
    const auto mark = count_write(db);
    execute(db, "COMMIT");
    return mark;
} catch (const StoreError& error) {
    sqlite3_exec(db_.get(), "ROLLBACK", nullptr, nullptr, nullptr);
    return std::unexpected(error);
}

}  // namespace savi
