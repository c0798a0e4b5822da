// A prepared SQLite statement. Every failure is thrown as a StoreError, which never leaves this folder.
#pragma once

#include <fmt/format.h>
#include <sqlite3.h>

#include "store/checksums.hpp"
#include "store/database.hpp"
#include "util/file_descriptor.hpp"
#include "util/text.hpp"

namespace savi {

[[noreturn]] inline void throw_sqlite_error(sqlite3* db) {
    const int code = sqlite3_errcode(db);
    StoreError error{StoreError::Kind::other, printable(sqlite3_errmsg(db))};
    // Our own SQL is right, so a plain error means that the tables are not ours.
    if (code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR || code == SQLITE_CONSTRAINT)
        error.kind = StoreError::Kind::damaged;
    if (code == SQLITE_BUSY) error.kind = StoreError::Kind::busy;
    if (code == SQLITE_INTERRUPT) error.kind = StoreError::Kind::interrupted;
    if ((code == SQLITE_IOERR || code == SQLITE_CANTOPEN) && sqlite3_system_errno(db) != 0)
        error.message += " (" + error_text(sqlite3_system_errno(db)) + ")";
    throw std::move(error);
}

inline void execute(sqlite3* db, const std::string& sql) {
    if (sqlite3_exec(db, sql.c_str(), nullptr, nullptr, nullptr) != SQLITE_OK) throw_sqlite_error(db);
}

class Statement {
public:
    Statement(sqlite3* db, const std::string& sql) : db_(db) {
        sqlite3_stmt* statement = nullptr;
        if (sqlite3_prepare_v2(db, sql.c_str(), -1, &statement, nullptr) != SQLITE_OK) throw_sqlite_error(db);
        statement_.reset(statement);
    }

    /// The values must last until the rows have been read.
    template <class... Values>
    Statement& with(const Values&... values) {
        sqlite3_reset(statement_.get());
        int position = 0;
        (bind(++position, values), ...);
        return *this;
    }

    /// Returns the number of rows that it changed.
    template <class... Values>
    int run(const Values&... values) {
        with(values...).next_row();
        sqlite3_reset(statement_.get());
        return sqlite3_changes(db_);
    }

    template <class... Values>
    bool finds_row(const Values&... values) {
        const bool found = with(values...).next_row();
        sqlite3_reset(statement_.get());
        return found;
    }

    bool next_row() {
        const int status = sqlite3_step(statement_.get());
        if (status != SQLITE_ROW && status != SQLITE_DONE) throw_sqlite_error(db_);
        return status == SQLITE_ROW;
    }

    [[nodiscard]] std::vector<std::string> column_names() const {
        std::vector<std::string> names(static_cast<std::size_t>(sqlite3_column_count(statement_.get())));
        for (int column = 0; auto& name : names) name = sqlite3_column_name(statement_.get(), column++);
        return names;
    }

    /// It lasts until the next row.
    [[nodiscard]] std::string_view view(int column) const {
        const auto* bytes = reinterpret_cast<const char*>(sqlite3_column_text(statement_.get(), column));
        return {bytes, static_cast<std::size_t>(sqlite3_column_bytes(statement_.get(), column))};
    }
    [[nodiscard]] std::string text(int column) const { return std::string(view(column)); }
    [[nodiscard]] std::int64_t number(int column) const {
        return sqlite3_column_int64(statement_.get(), column);
    }
    [[nodiscard]] bool is_null(int column) const {
        return sqlite3_column_type(statement_.get(), column) == SQLITE_NULL;
    }

private:
    void bind(int position, std::string_view value) {
        sqlite3_bind_text(statement_.get(), position, value.empty() ? "" : value.data(),
                          static_cast<int>(value.size()), nullptr);
    }
    void bind(int position, const Bytes& value) {
        sqlite3_bind_blob(statement_.get(), position, value.data(), static_cast<int>(value.size()), nullptr);
    }
    void bind(int position, std::optional<std::int64_t> value) {
        if (value)
            sqlite3_bind_int64(statement_.get(), position, *value);
        else
            sqlite3_bind_null(statement_.get(), position);
    }

    sqlite3* db_;
    std::unique_ptr<sqlite3_stmt, decltype(&sqlite3_finalize)> statement_{nullptr, &sqlite3_finalize};
};

[[noreturn]] inline void throw_damaged(const std::string& what) {
    throw StoreError{StoreError::Kind::damaged, what};
}

template <class T>
T parse_or_throw(Result<T> parsed) {
    if (!parsed) throw_damaged(parsed.error());
    return *std::move(parsed);
}

inline std::int64_t in_range(const Statement& row, int column, std::int64_t least, std::int64_t most) {
    const auto value = row.number(column);
    if (value < least || value > most) throw_damaged(fmt::format("the value {} is out of range", value));
    return value;
}

template <class Clock>
std::int64_t nanoseconds(std::chrono::time_point<Clock, Duration> time) {
    return time.time_since_epoch().count();
}

inline std::int64_t number_of(WallSecond time) {
    return time.time_since_epoch().count();
}

inline Time shifted(std::int64_t stored, Duration shift) {
    std::int64_t sum = 0;
    if (__builtin_add_overflow(stored, shift.count(), &sum)) throw_damaged("a time is out of range");
    return Time(Duration(sum));
}

inline std::optional<std::int64_t> expiry(Time time) {
    return time == never ? std::nullopt : std::optional(nanoseconds(time));
}

inline Method method_in(const Statement& row, int column) {
    const auto method = parse_method(row.view(column));
    if (!method) throw_damaged(in_quotes(row.text(column)) + " is not a method");
    return *method;
}

inline std::shared_ptr<sqlite3> open_sqlite(const std::filesystem::path& file) {
    sqlite3* db = nullptr;
    const int status = sqlite3_open_v2(
        file.c_str(), &db, SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE | SQLITE_OPEN_NOMUTEX, nullptr);
    std::shared_ptr<sqlite3> owner(db, sqlite3_close);
    if (status != SQLITE_OK) throw_sqlite_error(db);
    sqlite3_busy_timeout(db, 2000);
    add_checksum_functions(db);
    return owner;
}

inline bool has_table(sqlite3* db, std::string_view name) {
    return Statement(db, "SELECT 1 FROM sqlite_master WHERE name = ?").with(name).next_row();
}

inline void throw_if_rows_are_damaged(sqlite3* db) {
    if (take_damaged_rows(db) != 0) throw_damaged("a row has a wrong checksum");
}

inline void check_structure(sqlite3* db) {
    if (Statement result(db, "PRAGMA integrity_check(1)"); !result.next_row() || result.text(0) != "ok")
        throw_damaged(printable(split(result.view(0), "\n").back()));
}

/// SQLite calls it now and then during a statement, and gives that up if it returns true.
inline void on_progress(sqlite3* db, std::function<bool()>* interrupts) {
    constexpr int steps_between_calls = 1000;
    const auto call = [](void* function) {
        return (*static_cast<std::function<bool()>*>(function))() ? 1 : 0;
    };
    sqlite3_progress_handler(db, interrupts != nullptr ? steps_between_calls : 0, call, interrupts);
}

/// Zero for a new file.
inline std::int64_t version_of(sqlite3* db, int latest) {
    Statement query(db, "PRAGMA user_version");
    const auto version = query.next_row() ? query.number(0) : 0;
    if (version <= latest) return version;
    throw StoreError{
        StoreError::Kind::too_new,
        fmt::format("it has schema version {}, and this savid knows only up to {}", version, latest)};
}

/// Within a transaction, takes the steps that the file has not had yet.
inline void migrate(sqlite3* db, std::span<const char* const> steps) {
    const auto first = std::max<std::int64_t>(version_of(db, static_cast<int>(steps.size())), 0);
    for (auto version = static_cast<std::size_t>(first); version < steps.size(); ++version)
        execute(db, fmt::format("{} PRAGMA user_version = {}", steps[version], version + 1));
    if (std::cmp_less(first, steps.size())) add_triggers_for_edits(db);
}

}  // namespace savi
