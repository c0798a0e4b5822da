#include "store/history_file.hpp"

#include <algorithm>

#include "store/history_pruning.hpp"
#include "store/history_rows.hpp"

namespace savi {
namespace {

/// Times are in seconds since 1970. Each step makes the next version of the one before.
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
)",
                                                                                  R"(
    ALTER TABLE tenures ADD COLUMN user INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE tenures ADD COLUMN merged INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE tenures ADD COLUMN checksum INTEGER;
    UPDATE tenures SET checksum =
        checksum(address, method, port, link, vlan, mac, since, until, position, guest, guest_name, user, merged);
    ALTER TABLE progress ADD COLUMN believed INTEGER;
    ALTER TABLE progress ADD COLUMN checksum INTEGER;
    DROP INDEX IF EXISTS by_mac;
    DROP INDEX IF EXISTS by_port;
    CREATE INDEX by_mac ON tenures (mac, since);
    CREATE INDEX by_port ON tenures (port, since);
    CREATE INDEX by_time ON tenures (length(until - since), since);
    CREATE INDEX by_guest ON tenures (guest, since) WHERE guest <> '';
    CREATE INDEX by_guest_name ON tenures (guest_name, since) WHERE guest <> '';
)" SAVI_WRITES_TABLE,
                                                                                  R"(
    DROP TRIGGER IF EXISTS tenures_edited;
    ALTER TABLE tenures RENAME COLUMN checksum TO earlier_checksum;
    ALTER TABLE tenures ADD COLUMN circuit TEXT NOT NULL DEFAULT '';
    ALTER TABLE tenures ADD COLUMN checksum INTEGER;
    UPDATE tenures SET checksum = iif(
        is_intact(address, method, port, link, vlan, mac, since, until, position, guest, guest_name, user, merged,
                  earlier_checksum),
        checksum(address, method, port, link, vlan, mac, since, until, position, guest, guest_name, user, merged, circuit),
        -1);
    ALTER TABLE tenures DROP COLUMN earlier_checksum;
)"};

/// A binding that is replaced by its like, as by a reload, goes on as one record.
constexpr std::chrono::seconds longest_gap(1);

class RecordWriter {
public:
    explicit RecordWriter(sqlite3* db)
        : set_end_(db, update_of(db, "tenures", {{"until", "max(since, ?7)"}, {"user", "?11"}}) +
                           "rowid IN (SELECT rowid FROM tenures INDEXED BY by_address WHERE position = ?1 "
                           "AND until IS NULL AND method = ?2 AND port = ?3 AND link = ?4 AND vlan = ?5 AND "
                           "mac = ?6 AND guest = ?8 AND guest_name = ?9 AND circuit = ?10)"),
          just_ended_(db,
                      "SELECT rowid FROM tenures INDEXED BY by_address WHERE position = ?1 AND until >= ?7 "
                      "AND method = ?2 AND port = ?3 AND link = ?4 AND vlan = ?5 AND mac = ?6 AND guest = ?8 "
                      "AND guest_name = ?9 AND circuit = ?10 ORDER BY until "
                      "DESC LIMIT 1"),
          resume_(db, update_of(db, "tenures", {{"until", "NULL"}}) + "rowid = ?"),
          add_(db, put_into(db, "tenures")) {}

    void begin(const BindingSnapshot& snapshot, WallSecond time) {
        const Key key(snapshot);
        if (key.bind(just_ended_, time - longest_gap).next_row())
            resume_.run(just_ended_.number(0));
        else
            put_record(add_, {snapshot, time}, 0);
    }

    void end(const BindingSnapshot& snapshot, WallSecond time, std::int64_t user = 0) {
        Key(snapshot).bind(set_end_, time, user).next_row();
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
                                  binding_.circuit.text(), more...);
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

}  // namespace

HistoryFile::HistoryFile(const std::filesystem::path& file) : db_(open_sqlite(file)) {
    version_of(db_.get(), schema_version);
}

void HistoryFile::begin() {
    execute(db_.get(), "PRAGMA journal_mode = TRUNCATE; PRAGMA temp_store = MEMORY; BEGIN IMMEDIATE");
    migrate(db_.get(), history_migrations);
}

WriteMark HistoryFile::write(std::deque<HistoryEntry>& entries, const Retention& retention, WallSecond now,
                             Duration elapsed) {
    sqlite3* db = db_.get();
    try {
        begin();

        {
            RecordWriter records(db);
            for (auto& entry : entries) {
                if (auto* table = std::get_if<TableSnapshot>(&entry)) {
                    reconcile(*table);
                    continue;
                }
                const auto& [change, time, user] = std::get<TimedChange>(entry);
                const bool ends = change.kind == EventKind::removed;
                if (ends)
                    records.end(change.snapshot, time, user);
                else
                    records.begin(change.snapshot, time);
                if (ends && ended_) ++*ended_;
            }
        }
        age_history(db, retention, now, elapsed);
        if (!ended_) ended_ = count_ended(db);
        // Counting reads the whole table, so this leaves a twentieth free.
        if (ended_ > retention.entries) ended_ = thin_history(db, retention.entries - retention.entries / 20);
        throw_if_rows_are_damaged(db);
        const auto mark = count_write(db);
        execute(db, "COMMIT");
        return mark;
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
    for (Statement row(db_.get(),
                       fmt::format("SELECT {} FROM tenures WHERE length(until - since) IS NULL AND {}",
                                   record_columns(schema_version), is_intact(db_.get(), "tenures")));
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

std::optional<WriteMark> HistoryFile::mark() const {
    return last_write(db_.get());
}

bool HistoryFile::check(std::function<bool()> interrupts) const {
    sqlite3* db = db_.get();
    on_progress(db, &interrupts);
    const std::shared_ptr<sqlite3> ends_progress(db, [](sqlite3* watched) { on_progress(watched, nullptr); });
    try {
        check_structure(db);
        if (has_table(db, "tenures"))
            execute(db, "SELECT count(*) FROM tenures WHERE " + is_intact(db, "tenures"));
    } catch (const StoreError& error) {
        if (error.kind == StoreError::Kind::interrupted) return false;
        throw;
    }
    throw_if_rows_are_damaged(db);
    return true;
}

std::size_t HistoryFile::merge(const std::filesystem::path& backup) try {
    std::size_t count = 0;
    const auto source = open_sqlite(backup);
    const auto version = version_of(source.get(), schema_version);
    std::error_code error;
    const auto written = std::filesystem::last_write_time(backup, error);
    if (error) throw_damaged(error.message());
    begin();
    Statement put(db_.get(), put_into(db_.get(), "tenures"));
    Statement known(db_.get(),
                    "SELECT 1 FROM tenures INDEXED BY by_address WHERE position = ? AND since = ? AND method "
                    "= ? AND port = ? AND link = ? AND vlan = ? AND mac = ?");
    for (Statement row(source.get(),
                       fmt::format("SELECT {}, user FROM tenures WHERE {}", record_columns(version),
                                   is_intact(source.get(), "tenures")));
         row.next_row();) {
        auto record = record_in(row);
        if (known.finds_row(position_of(record.snapshot.prefix), number_of(record.since), row.view(1),
                            row.view(2), row.view(3), row.view(4), row.view(5)))
            continue;
        record.until = record.until.value_or(
            std::max(to_second(std::chrono::file_clock::to_sys(written)), record.since));
        put_record(put, record, row.number(13));
        ++count;
    }
    throw_if_rows_are_damaged(source.get());
    execute(db_.get(), "COMMIT");
    ended_.reset();
    return count;
} catch (const StoreError& error) {
    // It may be the backup that is damaged, and not this file.
    sqlite3_exec(db_.get(), "ROLLBACK", nullptr, nullptr, nullptr);
    throw StoreError{StoreError::Kind::other, error.message};
}

std::size_t HistoryFile::salvage(const std::filesystem::path& damaged) {
    std::size_t count = 0;
    begin();
    Statement put(db_.get(), put_into(db_.get(), "tenures"));
    try {
        const auto source = open_sqlite(damaged);
        for (Statement row(source.get(),
                           fmt::format("SELECT {}, user FROM tenures WHERE checksum IS NOT NULL AND {}",
                                       record_columns(schema_version), is_intact(source.get(), "tenures")));
             row.next_row(); ++count)
            put_record(put, record_in(row), row.number(13));
    } catch (const StoreError& error) {
        if (error.kind != StoreError::Kind::damaged) throw;
    }
    execute(db_.get(), "COMMIT");
    return count;
}

}  // namespace savi
