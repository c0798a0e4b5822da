// Notices that a database is not as savid left it: emptied, deleted, replaced or written by another program.
// The database counts its writes, and a stamp file beside it repeats the count.
#pragma once

#include <sys/types.h>

#include <filesystem>
#include <optional>

#include "util/result.hpp"

struct sqlite3;

namespace savi {

struct WriteMark {
    /// Random, and chosen at the file's first write.
    std::int64_t file = 0;
    std::int64_t count = 0;
};

/// The table for that, as part of a migration.
#define SAVI_WRITES_TABLE                                                                                   \
    "CREATE TABLE writes (id INTEGER PRIMARY KEY CHECK (id = 1), file INTEGER NOT NULL, count INTEGER NOT " \
    "NULL);"

/// Within a transaction.
WriteMark count_write(sqlite3* db);
/// Unset for a new file, and for an earlier schema.
std::optional<WriteMark> last_write(sqlite3* db);

class WatchedFile {
public:
    explicit WatchedFile(std::filesystem::path path) : path_(std::move(path)) {}

    [[nodiscard]] const std::filesystem::path& path() const { return path_; }
    /// Call after each commit.
    void note_write(const WriteMark& mark);
    /// Takes the file as it is now to be savid's own work.
    void accept() { as_left_ = signature(); }
    [[nodiscard]] bool was_changed() const { return as_left_ && as_left_ != signature(); }
    [[nodiscard]] bool is_empty() const;
    /// What has become of the file that savid last wrote, given the mark of the present one. Empty if it is
    /// that.
    [[nodiscard]] std::string fate(const std::optional<WriteMark>& found) const;
    /// Renames the file and its journal, and returns the new name. An empty file is not kept, and has none.
    Result<std::string> set_aside();
    void remove();

private:
    using Signature = std::tuple<ino_t, off_t, time_t, long>;

    [[nodiscard]] Signature signature() const;
    [[nodiscard]] std::string beside(std::string_view suffix) const {
        return path_.string() + std::string(suffix);
    }

    std::filesystem::path path_;
    std::optional<Signature> as_left_;
};

/// "NAME was FATE", and where it is kept.
std::string describe_loss(std::string_view name, std::string_view fate, const std::string& kept);

}  // namespace savi
