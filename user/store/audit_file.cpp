#include "store/audit_file.hpp"

#include <sys/stat.h>

#include "store/statement.hpp"

namespace savi {
namespace {

/// Times are in seconds since 1970.
constexpr std::array<const char*, audit_schema_version> audit_migrations{R"(
CREATE TABLE refusals (
    id INTEGER PRIMARY KEY, guest TEXT NOT NULL, guest_name TEXT NOT NULL, port TEXT NOT NULL, link TEXT NOT NULL,
    vlan TEXT NOT NULL, link_vlan TEXT NOT NULL, nic TEXT NOT NULL, mac TEXT NOT NULL, named TEXT NOT NULL,
    reason TEXT NOT NULL, address TEXT NOT NULL, summary INTEGER NOT NULL, kind TEXT NOT NULL,
    frames INTEGER NOT NULL, estimate INTEGER NOT NULL, first INTEGER NOT NULL, last INTEGER NOT NULL,
    dismissed INTEGER NOT NULL, used_upstream INTEGER NOT NULL, too_low INTEGER NOT NULL, checksum INTEGER);
CREATE INDEX by_sender ON refusals (guest, port);
CREATE TABLE coverage (
    id INTEGER PRIMARY KEY CHECK (id = 1), since INTEGER NOT NULL, unwatched INTEGER NOT NULL, checksum INTEGER);
CREATE TABLE gaps (since INTEGER NOT NULL, until INTEGER NOT NULL, cause TEXT NOT NULL, checksum INTEGER);
)"};

WallSecond second_in(const Statement& row, int column) {
    return WallSecond(std::chrono::seconds(in_range(row, column, 0, INT64_C(1) << 37)));
}

/// Unset for a reason that only a later version knows.
std::optional<AuditRow> audit_row_in(const Statement& row) {
    const auto* reason = std::ranges::find(drop_reasons, row.view(10), &DropReasonInfo::name);
    const auto* finding = std::ranges::find(finding_names, row.view(13));
    if (reason == drop_reasons.end() || finding == finding_names.end()) return std::nullopt;
    const auto mac_at = [&](int column) { return parse_or_throw(MacAddress::parse(row.view(column))); };
    return AuditRow{.id = AuditRowId{static_cast<std::uint32_t>(in_range(row, 0, 1, INT32_MAX))},
                    .guest = {row.text(1), row.text(2)},
                    .port = row.text(3),
                    .bridge = row.text(4),
                    .vlan = parse_or_throw(Vlan::parse_seen(row.view(5))),
                    .link_vlan = parse_or_throw(Vlan::parse_seen(row.view(6))),
                    .nic = mac_at(7),
                    .mac = mac_at(8),
                    .named = mac_at(9),
                    .reason = reason->reason,
                    .address = row.view(11).empty()
                                   ? std::nullopt
                                   : std::optional(parse_or_throw(IpAddress::parse(row.view(11)))),
                    .is_summary = row.number(12) != 0,
                    .finding = static_cast<Finding>(finding - finding_names.begin()),
                    .frames = static_cast<std::uint64_t>(row.number(14)),
                    .is_estimate = row.number(15) != 0,
                    .first = second_in(row, 16),
                    .last = second_in(row, 17),
                    .is_dismissed = row.number(18) != 0,
                    .is_used_upstream = row.number(19) != 0,
                    .too_low = static_cast<std::uint32_t>(row.number(20))};
}

void write_changes(const std::filesystem::path& file, const AuditChanges& changes) {
    const auto owner = open_sqlite(file);
    sqlite3* db = owner.get();
    execute(db, "PRAGMA journal_mode = TRUNCATE; PRAGMA temp_store = MEMORY; BEGIN IMMEDIATE");
    if (!changes.is_whole && !has_table(db, "refusals")) throw_damaged("it was deleted");
    migrate(db, audit_migrations);
    execute(db, changes.is_whole ? "DELETE FROM refusals; DELETE FROM gaps" : "DELETE FROM gaps");
    Statement erase(db, "DELETE FROM refusals WHERE guest = ?1 AND (?1 <> '' OR port = ?2)");
    for (const auto& [guest, port] : changes.senders) erase.run(guest, port);
    Statement put(db, put_into(db, "refusals"));
    for (const auto& row : changes.rows)
        put.run(std::int64_t{std::to_underlying(row.id)}, row.guest.id, row.guest.name, row.port, row.bridge,
                to_string(row.vlan), to_string(row.link_vlan), to_string(row.nic), to_string(row.mac),
                to_string(row.named), info_of(row.reason).name, row.address ? to_string(*row.address) : "",
                std::int64_t{row.is_summary}, to_string(row.finding), static_cast<std::int64_t>(row.frames),
                std::int64_t{row.is_estimate}, number_of(row.first), number_of(row.last),
                std::int64_t{row.is_dismissed}, std::int64_t{row.is_used_upstream},
                std::int64_t{row.too_low});
    const auto& coverage = changes.coverage;
    Statement(db, put_into(db, "coverage"))
        .run(std::int64_t{1}, number_of(coverage.since), coverage.unwatched.count());
    Statement put_gap(db, put_into(db, "gaps"));
    for (const auto& gap : coverage.gaps) put_gap.run(number_of(gap.from), number_of(gap.until), gap.cause);
    execute(db, "COMMIT");
}

}  // namespace

Result<StoredAudit> read_audit(const std::filesystem::path& file) try {
    StoredAudit stored;
    struct stat status{};
    if (stat(file.c_str(), &status) != 0 && errno == ENOENT) return stored;
    stored.watched_until = WallSecond(std::chrono::seconds(status.st_mtime));
    const auto owner = open_sqlite(file);
    sqlite3* db = owner.get();
    version_of(db, audit_schema_version);
    const auto all_of = [&](std::string_view table) {
        return Statement(
            db, fmt::format("SELECT * FROM {} WHERE {} ORDER BY rowid", table, is_intact(db, table)));
    };
    for (auto row = all_of("refusals"); row.next_row();)
        if (auto read = audit_row_in(row)) stored.rows.push_back(*std::move(read));
    auto& coverage = stored.coverage.emplace();
    auto summary = all_of("coverage");
    if (!summary.next_row()) throw_damaged("it does not say since when it has watched");
    coverage = {.since = second_in(summary, 1), .unwatched = second_in(summary, 2).time_since_epoch()};
    for (auto row = all_of("gaps"); row.next_row();)
        coverage.gaps.push_back({second_in(row, 0), second_in(row, 1), row.text(2)});
    throw_if_rows_are_damaged(db);
    return stored;
} catch (const StoreError& error) {
    return Failure(fmt::format("cannot read {}: {}", printable(file.string()), error.message));
}

Result<> write_audit(const std::filesystem::path& file, const AuditChanges& changes) try {
    // A file that could not be read is kept, since it may be sound and of a later version.
    if (std::error_code error; changes.is_whole && !read_audit(file))
        std::filesystem::rename(file, file.string() + ".unreadable", error);
    write_changes(file, changes);
    return {};
} catch (const StoreError& error) {
    return Failure(fmt::format("cannot write {}: {}", printable(file.string()), error.message));
}

}  // namespace savi
