// The SQLite file of the history. Each failure is thrown as a StoreError.
#pragma once

#include <deque>
#include <variant>

#include "store/database.hpp"
#include "store/held_records.hpp"

namespace savi {

struct TimedChange {
    BindingEvent change;
    WallSecond time;
};

/// All that is held at one moment, for when changes have been missed.
struct TableSnapshot {
    /// Each since its binding was made.
    HeldRecords held;
    WallSecond taken;
    /// When the missing ones ended, unless the file was written after that.
    WallSecond others_ended;
};

using HistoryEntry = std::variant<TimedChange, TableSnapshot>;

class HistoryFile {
public:
    static constexpr int schema_version = 2;

    explicit HistoryFile(const std::filesystem::path& file);

    /// All or nothing.
    void write(std::deque<HistoryEntry>& entries, const Retention& retention, WallSecond now);
    /// The latest first.
    [[nodiscard]] std::vector<HistoryRecord> find(const HistoryQuery& query) const;

private:
    void reconcile(TableSnapshot& table);
    void prune(const Retention& retention, WallSecond now);

    std::shared_ptr<sqlite3> db_;
    /// Not less than the number of records that have ended. Unset until it is counted.
    std::optional<std::size_t> ended_;
};

}  // namespace savi
