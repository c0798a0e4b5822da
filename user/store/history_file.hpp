// The SQLite file of the history. Each failure is thrown as a StoreError.
#pragma once

#include <deque>
#include <variant>

#include "store/database.hpp"

namespace savi {

struct TimedChange {
    HoldingChange change;
    WallSecond time;
};

/// All that is held at one moment, for when changes have been missed.
struct Census {
    /// Each since its binding was made.
    std::vector<Tenure> held;
    WallSecond taken;
    /// When the missing ones ended, unless the file was written after that.
    WallSecond others_ended;
};

using HistoryEntry = std::variant<TimedChange, Census>;

class HistoryFile {
public:
    static constexpr int schema_version = 1;

    explicit HistoryFile(const std::filesystem::path& file);

    /// All or nothing.
    void write(const std::deque<HistoryEntry>& entries, const Retention& retention, WallSecond now);
    /// The latest first.
    [[nodiscard]] std::vector<Tenure> find(const HistoryQuery& query) const;

private:
    void settle(const Census& census);
    void prune(const Retention& retention, WallSecond now);

    std::shared_ptr<sqlite3> db_;
    /// Not less than the number of tenures that have ended. Unset until it is counted.
    std::optional<std::size_t> ended_;
};

}  // namespace savi
