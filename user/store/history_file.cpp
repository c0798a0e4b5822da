#include "store/history_file.hpp"

#include <algorithm>
#include <numeric>

#include "store/statement.hpp"

namespace savi {
namespace {

/// Times are in seconds since 1970. `position` orders the addresses, and puts a prefix before its contents.
/// Each step makes the next version of the one before.
constexpr std::array<const char*, HistoryFile::schema_version> history_migrations{R"(
    CREATE TABLE tenures (
        address TEXT NOT NULL, method TEXT NOT NULL, port TEXT NOT NULL, link TEXT NOT NULL, vlan TEXT NOT NULL,
        mac TEXT NOT NULL, since INTEGER NOT NULL, until INTEGER, position BLOB NOT NULL);
    CREATE TABLE progress (id INTEGER PRIMARY KEY CHECK (id = 1), written INTEGER NOT NULL);
    CREATE INDEX by_address ON tenures (position, until);
    CREATE INDEX by_mac ON tenures (mac);
    CREATE INDEX by_port ON tenures (port);
    CREATE INDEX by_end ON tenures (until) WHERE until IS NOT NULL;
)",
                                                                                  R"(
    ALTER TABLE tenures ADD COLUMN guest TEXT NOT NULL DEFAULT '';
    ALTER TABLE tenures ADD COLUMN guest_name TEXT NOT NULL DEFAULT '';
)"};
constexpr std::string_view columns = "address, method, port, link, vlan, mac, since, until, rowid";
constexpr std::string_view guest_columns = "guest, guest_name";

/// A binding that is replaced by its like, as by a reload, goes on as one record.
constexpr std::chrono::seconds longest_gap(1);

std::int64_t number_of(WallSecond time) {
    return time.time_since_epoch().count();
}

Bytes position_of(const Prefix& prefix) {
    return Writer().u8(std::to_underlying(prefix.family())).ip(prefix.address()).u8(prefix.length()).done();
}

/// Behind all that the prefix contains.
Bytes position_after(const Prefix& prefix) {
    auto position = position_of(prefix);
    for (unsigned bit = prefix.length(); bit < prefix.address().bits() + 8U; ++bit)
        position.at(1 + bit / 8) |= 0x80U >> bit % 8;
    return position;
}

BindingSnapshot snapshot_in(const Statement& row) {
    return {parse_or_throw(Prefix::parse(row.view(0))),
            method_in(row, 1),
            row.text(2),
            row.text(3),
            parse_or_throw(Vlan::parse_seen(row.view(4))),
            parse_or_throw(MacAddress::parse(row.view(5))),
            {row.text(9), row.text(10)}};
}

HistoryRecord record_in(const Statement& row) {
    const auto time = [&](int column) { return parse_or_throw(parse_epoch(row.text(column))); };
    return {snapshot_in(row), time(6), row.is_null(7) ? std::nullopt : std::optional(time(7))};
}

class RecordWriter {
public:
    explicit RecordWriter(sqlite3* db)
        : set_end_(db,
                   "UPDATE tenures INDEXED BY by_address SET until = max(since, ?7) WHERE position = ?1 AND "
                   "until IS NULL AND method = ?2 AND port = ?3 AND link = ?4 AND vlan = ?5 AND mac = ?6 AND "
                   "guest = ?8 AND guest_name = ?9"),
          just_ended_(db,
                      "SELECT rowid FROM tenures INDEXED BY by_address WHERE position = ?1 AND until >= ?7 "
                      "AND method = ?2 AND port = ?3 AND link = ?4 AND vlan = ?5 AND mac = ?6 AND guest = ?8 "
                      "AND guest_name = ?9 ORDER BY until "
                      "DESC LIMIT 1"),
          resume_(db, "UPDATE tenures SET until = NULL WHERE rowid = ?"),
          add_(db, "INSERT INTO tenures VALUES (?10, ?2, ?3, ?4, ?5, ?6, ?7, NULL, ?1, ?8, ?9)") {}

    void begin(const BindingSnapshot& snapshot, WallSecond time) {
        const Key key(snapshot);
        if (key.bind(just_ended_, time - longest_gap).next_row())
            resume_.run(just_ended_.number(0));
        else
            key.bind(add_, time, to_string(snapshot.prefix)).next_row();
    }

    void end(const BindingSnapshot& snapshot, WallSecond time) {
        Key(snapshot).bind(set_end_, time).next_row();
    }

private:
    class Key {
    public:
        explicit Key(const BindingSnapshot& snapshot)
            : binding_(snapshot),
              position_(position_of(snapshot.prefix)),
              vlan_(to_string(snapshot.vlan)),
              mac_(to_string(snapshot.mac)) {}

        template <class... More>
        Statement& bind(Statement& statement, WallSecond time, const More&... more) const {
            return statement.with(position_, to_string(binding_.method), binding_.port, binding_.bridge,
                                  vlan_, mac_, number_of(time), binding_.guest.id, binding_.guest.name,
                                  more...);
        }

    private:
        const BindingSnapshot& binding_;
        Bytes position_;
        std::string vlan_;
        std::string mac_;
    };

    Statement set_end_;
    Statement just_ended_;
    Statement resume_;
    Statement add_;
};

/// The most that any one may keep, so that all of them together keep no more than the total.
std::size_t fair_share(std::vector<std::size_t> counts, std::size_t total) {
    std::ranges::sort(counts);
    for (std::size_t i = 0; i < counts.size(); ++i) {
        if (const auto share = total / (counts.size() - i); counts[i] > share) return share;
        total -= counts[i];
    }
    return SIZE_MAX;
}

}  // namespace

HistoryFile::HistoryFile(const std::filesystem::path& file) : db_(open_sqlite(file)) {
    version_of(db_.get(), schema_version);
}

void HistoryFile::write(std::deque<HistoryEntry>& entries, const Retention& retention, WallSecond now) {
    sqlite3* db = db_.get();
    execute(db, "PRAGMA journal_mode = TRUNCATE; PRAGMA temp_store = MEMORY; BEGIN IMMEDIATE");
    try {
        migrate(db, history_migrations);

        {
            RecordWriter records(db);
            for (auto& entry : entries) {
                if (auto* table = std::get_if<TableSnapshot>(&entry)) {
                    reconcile(*table);
                    continue;
                }
                const auto& [change, time] = std::get<TimedChange>(entry);
                const bool ends = change.kind == EventKind::removed;
                if (ends)
                    records.end(change.snapshot, time);
                else
                    records.begin(change.snapshot, time);
                if (ends && ended_) ++*ended_;
            }
        }
        prune(retention, now);
        Statement(db, "REPLACE INTO progress VALUES (1, ?)").run(number_of(now));
        execute(db, "COMMIT");
    } catch (const StoreError&) {
        sqlite3_exec(db, "ROLLBACK", nullptr, nullptr, nullptr);
        ended_.reset();
        throw;
    }
}

void HistoryFile::reconcile(TableSnapshot& table) {
    table.held.sort();
    std::vector<bool> is_open(table.held.size());
    HeldRecords gone;
    for (Statement row(
             db_.get(),
             fmt::format("SELECT {}, {} FROM tenures WHERE until IS NULL", columns, guest_columns).c_str());
         row.next_row();) {
        const auto snapshot = snapshot_in(row);
        if (const auto held = table.held.find(snapshot))
            is_open[*held] = true;
        else
            gone.add(snapshot, {});
    }

    RecordWriter records(db_.get());
    auto ended = table.others_ended;
    if (Statement written(db_.get(), "SELECT written FROM progress"); written.next_row())
        ended = std::max(ended, std::min(table.taken, parse_or_throw(parse_epoch(written.text(0)))));
    for (std::size_t i = 0; i < gone.size(); ++i) records.end(gone.at(i).snapshot, ended);
    Statement last_end(db_.get(), "SELECT coalesce(max(until), 0) FROM tenures WHERE position = ?");
    for (std::size_t i = 0; i < is_open.size(); ++i) {
        if (is_open[i]) continue;
        // A binding keeps its age while it is out of force, so that age must not reach back over another
        // record.
        const auto record = table.held.at(i);
        const auto position = position_of(record.snapshot.prefix);
        last_end.with(position).next_row();
        records.begin(record.snapshot,
                      last_end.number(0) > number_of(record.since) ? table.taken : record.since);
    }
    ended_.reset();
}

void HistoryFile::prune(const Retention& retention, WallSecond now) {
    sqlite3* db = db_.get();
    Statement(db, "DELETE FROM tenures WHERE until < ?").run(number_of(now - retention.age));
    if (Statement count(db, "SELECT count(*) FROM tenures WHERE until IS NOT NULL");
        !ended_ && count.next_row())
        ended_ = static_cast<std::size_t>(count.number(0));
    if (ended_ <= retention.entries) return;

    std::vector<std::string> ports;
    std::vector<std::size_t> counts;
    for (Statement row(db,
                       "SELECT port, count(until) FROM tenures INDEXED BY by_port GROUP BY port HAVING "
                       "count(until) > 0");
         row.next_row();) {
        ports.push_back(row.text(0));
        counts.push_back(static_cast<std::size_t>(row.number(1)));
    }
    ended_ = std::reduce(counts.begin(), counts.end());
    // Counting reads the whole table, so this leaves a twentieth free.
    const auto goal = retention.entries - retention.entries / 20;
    if (*ended_ <= goal) return;

    // The ports with the most lose their oldest, so a guest that churns addresses erases no other's past.
    const auto share = std::max<std::size_t>(fair_share(counts, goal), 1);
    Statement thin(db,
                   "DELETE FROM tenures WHERE rowid IN (SELECT rowid FROM tenures INDEXED BY by_port WHERE "
                   "port = ? AND until IS NOT NULL ORDER BY until, rowid LIMIT ?)");
    for (std::size_t i = 0; i < ports.size(); ++i)
        if (counts[i] > share) *ended_ -= thin.run(ports[i], static_cast<std::int64_t>(counts[i] - share));
    if (*ended_ > goal)  // more ports than entries
        *ended_ -= Statement(db,
                             "DELETE FROM tenures WHERE rowid IN (SELECT rowid FROM tenures WHERE until IS "
                             "NOT NULL ORDER BY until LIMIT ?)")
                       .run(static_cast<std::int64_t>(*ended_ - goal));
}

std::vector<HistoryRecord> HistoryFile::find(const HistoryQuery& query) const {
    sqlite3* db = db_.get();
    const auto version = version_of(db, schema_version);
    if (version <= 0 || (version == 1 && query.guest)) return {};
    const auto sql = fmt::format(
        "SELECT {}, {} FROM tenures WHERE {} AND {} AND {} AND {} AND since <= ?5 AND coalesce(until, ?6) >= "
        "?6 ORDER "
        "BY since DESC, rowid DESC LIMIT ?8",
        columns, version == 1 ? "'', ''" : guest_columns, query.prefix ? "position BETWEEN ?1 AND ?2" : "1",
        query.mac ? "mac = ?3" : "1", query.port ? "port = ?4" : "1",
        query.guest ? "guest <> '' AND ?7 IN (guest, guest_name)" : "1");
    const auto guest = query.guest.value_or("");
    Statement rows(db, sql.c_str());
    const auto mac = to_string(query.mac.value_or(MacAddress{}));
    const auto port = query.port.value_or("");
    const auto during = query.during.value_or(Period{WallSecond::min(), WallSecond::max()});

    std::map<std::pair<WallSecond, std::int64_t>, HistoryRecord, std::greater<>> found;
    const auto collect = [&](const Bytes& first, const Bytes& last) {
        for (rows.with(first, last, mac, port, number_of(during.last), number_of(during.first), guest,
                       static_cast<std::int64_t>(query.most));
             rows.next_row();) {
            auto record = record_in(rows);
            found.emplace(std::pair(record.since, rows.number(8)), record);
        }
    };
    const auto prefix = query.prefix.value_or(Prefix());
    collect(position_of(prefix), position_after(prefix));
    for (std::uint8_t length = 0; length < prefix.length(); ++length) {
        const auto covering = position_of(Prefix(prefix.address(), length));
        collect(covering, covering);
    }

    std::vector<HistoryRecord> result;
    for (auto& [order, record] : found)
        if (result.size() < query.most) result.push_back(std::move(record));
    return result;
}

}  // namespace savi
