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
    /// Differs for each interface that has had the port's name.
    std::int64_t user = 0;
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
    static constexpr int schema_version = 4;

    explicit HistoryFile(const std::filesystem::path& file);

    /// All or nothing. `elapsed` is the time on the boot clock since the last write.
    WriteMark write(std::deque<HistoryEntry>& entries, const Retention& retention, WallSecond now,
                    Duration elapsed);
    [[nodiscard]] std::optional<WriteMark> mark() const;
    /// Reads all of the file. False if `interrupts` has ended that.
    [[nodiscard]] bool check(std::function<bool()> interrupts) const;
    /// Copies the records that are intact from a damaged file, and returns how many.
    std::size_t salvage(const std::filesystem::path& damaged);
    /// Adds the records of a backup that it does not have, and returns how many. They end with the backup at
    /// the latest.
    std::size_t merge(const std::filesystem::path& backup);
    /// The latest first.
    [[nodiscard]] std::vector<HistoryRecord> find(const HistoryQuery& query) const;

private:
    void reconcile(TableSnapshot& table);
    void begin();

    std::shared_ptr<sqlite3> db_;
    /// Not less than the number of records that have ended. Unset until it is counted.
    std::optional<std::size_t> ended_;
};

}  // namespace savi
