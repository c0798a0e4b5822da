#include "store/history_pruning.hpp"

#include <algorithm>
#include <numeric>

#include "store/history_rows.hpp"

namespace savi {
namespace {

/// Records age by a clock of their own, which follows the wall clock at up to this many times the real speed.
constexpr int fastest_ageing = 10;
/// A clock that shows less has not been set.
constexpr std::chrono::sys_days earliest_real_time{std::chrono::year{2020} / 1 / 1};
constexpr std::chrono::days clock_tolerance(1);
/// One for each of IPv4, IPv6 and their link-local addresses.
constexpr std::size_t most_merged = 4;
constexpr std::chrono::seconds long_record = std::chrono::minutes(10);

/// The most that any one may keep, so that all of them together keep no more than the total.
std::size_t fair_share(std::vector<std::size_t> counts, std::size_t total) {
    std::ranges::sort(counts);
    for (std::size_t i = 0; i < counts.size(); ++i) {
        if (const auto share = total / (counts.size() - i); counts[i] > share) return share;
        total -= counts[i];
    }
    return SIZE_MAX;
}

void widen(HistoryRecord& merged, const HistoryRecord& more) {
    auto& prefix = merged.snapshot.prefix;
    while (!prefix.contains(more.snapshot.prefix)) prefix = Prefix(prefix.address(), prefix.length() - 1);
    if (merged.snapshot.circuit != more.snapshot.circuit) merged.snapshot.circuit = {};
    if (merged.snapshot.mac != more.snapshot.mac) merged.snapshot.mac = {};
    merged.since = std::min(merged.since, more.since);
    merged.until = std::max(merged.until, more.until);
    merged.merged += std::max<std::size_t>(more.merged, 1);
}

/// Keeps the first records of a port's user, its latest and its longest. The others become one for the prefix
/// that has them all, so the trail of a guest that churns addresses gets coarser, but does not end.
void thin_user(sqlite3* db, const std::string& port, std::int64_t user, std::size_t count,
               std::size_t share) {
    const auto kept = share > most_merged ? share - most_merged : std::max<std::size_t>(share / 2, 1);
    const auto first_kept = (kept + 3) / 4;
    std::map<std::pair<Family, bool>, HistoryRecord> merged;
    std::vector<std::int64_t> replaced;
    Statement rows(
        db, fmt::format(
                "SELECT {} FROM tenures INDEXED BY by_port WHERE port = ? AND user = ? AND until IS NOT NULL "
                "AND {} ORDER BY until - since >= ?, until, rowid",
                record_columns(HistoryFile::schema_version), is_intact(db, "tenures")));
    rows.with(port, user, long_record.count());
    for (std::size_t i = 0; rows.next_row(); ++i) {
        auto record = record_in(rows);
        if (record.merged == 0 && (i < first_kept || i + kept - first_kept >= count)) continue;
        replaced.push_back(rowid_in(rows));
        const auto& prefix = record.snapshot.prefix;
        const auto [entry, is_new] =
            merged.try_emplace({prefix.family(), prefix.address().is_link_local()}, record);
        if (is_new)
            entry->second.merged = std::max<std::size_t>(record.merged, 1);
        else
            widen(entry->second, record);
    }
    Statement erase(db, "DELETE FROM tenures WHERE rowid = ?");
    for (const auto rowid : replaced) erase.run(rowid);
    Statement put(db, put_into(db, "tenures"));
    for (const auto& [kind, record] : merged) put_record(put, record, user);
}

/// The users of a port's name share its records as the ports share the whole.
void thin_port(sqlite3* db, const std::string& port, std::size_t share) {
    std::vector<std::int64_t> users;
    std::vector<std::size_t> counts;
    Statement rows(db,
                   "SELECT user, count(*) FROM tenures WHERE port = ? AND until IS NOT NULL GROUP BY user "
                   "ORDER BY max(until) DESC");
    for (rows.with(port); rows.next_row();) {
        users.push_back(rows.number(0));
        counts.push_back(static_cast<std::size_t>(rows.number(1)));
    }
    const auto each = fair_share(counts, share);
    for (std::size_t i = 0; i < users.size(); ++i)
        if (counts[i] > std::max<std::size_t>(each, 2)) thin_user(db, port, users[i], counts[i], each);
    Statement(db,
              "DELETE FROM tenures WHERE rowid IN (SELECT rowid FROM tenures INDEXED BY by_port WHERE port = "
              "? AND until "
              "IS NOT NULL ORDER BY until DESC, rowid DESC LIMIT -1 OFFSET ?)")
        .run(port, static_cast<std::int64_t>(share));
}

}  // namespace

void age_history(sqlite3* db, const Retention& retention, WallSecond now, Duration elapsed) {
    using std::chrono::seconds;
    auto believed = now;
    if (Statement row(db,
                      "SELECT coalesce(believed, written) FROM progress WHERE " + is_intact(db, "progress"));
        row.next_row())
        believed = WallSecond(seconds(row.number(0)));
    if (believed < earliest_real_time) believed = now;
    believed = std::clamp(now, believed, believed + std::chrono::ceil<seconds>(fastest_ageing * elapsed));
    Statement(db, put_into(db, "progress")).run(std::int64_t{1}, number_of(now), number_of(believed));
    Statement(db, "DELETE FROM tenures WHERE until < ?")
        .run(number_of(std::min(now, believed) - retention.age));
    if (now + clock_tolerance < believed) return;

    // What lies in the future was written while the clock was ahead.
    const auto future = number_of(std::max(now, believed) + clock_tolerance);
    const auto mend = update_of(db, "tenures", {{"since", "min(since, ?1)"}, {"until", "min(until, ?1)"}});
    for (const char* condition : {"until > ?2", "length(until - since) IS NULL AND since > ?2"})
        Statement(db, mend + condition).run(number_of(now), future);
}

std::size_t thin_history(sqlite3* db, std::size_t most) {
    std::vector<std::string> ports;
    std::vector<std::size_t> counts;
    for (Statement row(db,
                       "SELECT port, count(until) FROM tenures INDEXED BY by_port GROUP BY port HAVING "
                       "count(until) > 0");
         row.next_row();) {
        ports.push_back(row.text(0));
        counts.push_back(static_cast<std::size_t>(row.number(1)));
    }
    if (const auto total = std::reduce(counts.begin(), counts.end()); total <= most) return total;

    // The ports with the most lose some, so a guest that churns addresses erases no other's past.
    const auto share = std::max<std::size_t>(fair_share(counts, most), 1);
    for (std::size_t i = 0; i < ports.size(); ++i)
        if (counts[i] > share) thin_port(db, ports[i], share);
    // There may be more ports than entries.
    Statement(db,
              "DELETE FROM tenures WHERE rowid IN (SELECT rowid FROM tenures WHERE until IS NOT NULL ORDER "
              "BY until DESC "
              "LIMIT -1 OFFSET ?)")
        .run(static_cast<std::int64_t>(most));
    return count_ended(db);
}

}  // namespace savi
