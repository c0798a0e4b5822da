// The SQLite file: its schema, and how rows are read and written.
#pragma once

#include <deque>
#include <filesystem>
#include <memory>

#include <functional>
#include "config/settings.hpp"
#include "core/model/effects.hpp"
#include "core/model/host_option.hpp"
#include "core/model/port_note.hpp"
#include "store/watched_file.hpp"
#include "util/files.hpp"

struct sqlite3;

namespace savi {

struct StoredState {
    Overrides overrides;
    std::deque<NamedBinding> bindings;
    std::vector<HostOption> host_options;
    std::vector<LearnedPrefix> prefixes;
    std::vector<Guest> guests;
    std::vector<PortNote> notes;
    /// What was added to the stored times. Unset if the rows are not in the present schema.
    std::optional<Duration> shift;
    std::optional<WriteMark> mark;
    /// The first sign of damage, or empty. Only the rows that are intact have been read.
    std::string damage;
    /// The kinds of rows of which some or all could not be read.
    std::vector<std::string_view> incomplete;
};

/// Of all that is stored of a row.
enum class RowDigest : std::uint64_t {};
RowDigest digest_of(const NamedBinding& row);

/// How the bindings in the file come up to date, where to write them all again would take long.
struct KeptBindings {
    Duration shift{};
    /// Those to be deleted, in order.
    std::vector<RowDigest> stale;
};

/// Ties the boot clock, in which rows hold their times, to the wall clock. Only a reboot makes use of the
/// tie, so a step of the wall clock does nothing to a lifetime.
struct ClockReading {
    std::string boot_id;
    Time boot_time;
    WallTime wall_time;

    static ClockReading now();
};

struct StoreError {
    enum class Kind : std::uint8_t { damaged, too_new, busy, interrupted, other };

    Kind kind = Kind::other;
    std::string message;
};

struct WriteBatch {
    /// Delete every binding, guest and note first.
    bool replace_all = false;
    std::optional<Overrides> overrides;
    std::vector<StoreChange> bindings;
    std::optional<std::vector<HostOption>> host_options;
    std::optional<std::vector<LearnedPrefix>> prefixes;
    /// Each replaces what is stored under its ID or name.
    std::vector<Guest> guests;
    std::vector<NoteChange> notes;
    /// With replace_all, the bindings that stay nevertheless.
    std::optional<KeptBindings> kept;
    /// Written after `overrides`. Its methods and modes do not count, and an empty value deletes.
    Overrides override_changes;
};

class Database {
public:
    static constexpr int schema_version = 5;
    template <class T = void>
    using Outcome = std::expected<T, StoreError>;

    /// Writes nothing yet, so it works on a full disk.
    static Outcome<Database> open(const std::filesystem::path& file, Lasting lasting = Lasting::for_good);
    /// Checks the file, and gives the times as the clocks of `now` count them.
    Outcome<StoredState> read(const ClockReading& now);
    /// All or nothing, and on the disk when it returns. After a reboot the first write must replace all.
    Outcome<WriteMark> write(const WriteBatch& batch, const ClockReading& now);
    /// Calls back often during a long reading or write, unless the disk hangs.
    void report_progress(std::function<void()> report);

private:
    std::shared_ptr<std::function<bool()>> on_progress_;
    std::shared_ptr<sqlite3> db_;
    Lasting lasting_ = Lasting::for_good;
};

}  // namespace savi
