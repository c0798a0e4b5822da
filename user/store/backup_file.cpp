#include "store/backup_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include "store/statement.hpp"

namespace savi {
namespace {

constexpr int backup_version = 1;
/// "savi"
constexpr std::int64_t backup_application_id = 0x73617669;
constexpr std::array<std::string_view, 4> backed_up{"savi.db", "history.db", "audit.db", "send.key"};
constexpr std::size_t backup_part_bytes = 16U << 20U;

[[noreturn]] void throw_other(std::string message) {
    throw StoreError{StoreError::Kind::other, std::move(message)};
}

std::shared_ptr<sqlite3> open_backup(const std::filesystem::path& file) {
    if (access(file.c_str(), R_OK) != 0) throw_other(error_text());
    try {
        auto db = open_sqlite(file);
        if (Statement id(db.get(), "PRAGMA application_id");
            id.next_row() && id.number(0) == backup_application_id)
            return db;
    } catch (const StoreError& error) {
        if (error.kind != StoreError::Kind::damaged) throw;
    }
    throw_other("it is not a backup of savi, or is damaged");
}

void add_content(sqlite3* backup, std::string_view name, std::int64_t modified, ByteView content) {
    Statement put(backup, put_into(backup, "files"));
    for (std::size_t offset = 0; offset < content.size(); offset += backup_part_bytes) {
        const auto part = content.subspan(offset, std::min(backup_part_bytes, content.size() - offset));
        put.run(name, static_cast<std::int64_t>(offset), static_cast<std::int64_t>(content.size()), modified,
                Bytes(part.begin(), part.end()));
    }
}

void add_file(sqlite3* backup, const std::filesystem::path& file) {
    struct stat status{};
    if (stat(file.c_str(), &status) != 0) {
        if (errno == ENOENT && file.filename() != backed_up.front()) return;
        throw_other(printable(file.string()) + ": " + error_text());
    }
    const auto name = file.filename().string();
    if (file.extension() != ".db") {
        const auto content = parse_or_throw(read_file(file, 1));
        return add_content(backup, name, status.st_mtime, Bytes(content.begin(), content.end()));
    }
    sqlite3_int64 size = 0;
    const std::unique_ptr<unsigned char, decltype(&sqlite3_free)> image(
        sqlite3_serialize(open_sqlite(file).get(), "main", &size, 0), &sqlite3_free);
    if (!image && status.st_size != 0)
        throw_other(printable(file.string()) + " is locked, damaged, or over 2 GB");
    // The copy is checked, since a long reading of the file would hold savid's writes up.
    const auto copy = open_sqlite(":memory:");
    sqlite3_deserialize(copy.get(), "main", image.get(), size, size, SQLITE_DESERIALIZE_READONLY);
    try {
        check_structure(copy.get());
    } catch (const StoreError& error) {
        throw_other(fmt::format("{} is damaged ({})", printable(file.string()), error.message));
    }
    add_content(backup, name, status.st_mtime, {image.get(), static_cast<std::size_t>(size)});
}

}  // namespace

Result<> write_backup(const std::filesystem::path& state_dir, const std::filesystem::path& file) {
    const auto draft = file.string() + ".new" + std::to_string(getpid());
    try {
        if (std::error_code error;
            std::filesystem::exists(file, error) && !std::filesystem::is_empty(file, error))
            open_backup(file);
        if (!FileDescriptor(open(draft.c_str(), O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, S_IRUSR | S_IWUSR)))
            throw_other(error_text());
        const auto db = open_sqlite(draft);
        execute(db.get(),
                fmt::format(
                    "PRAGMA journal_mode = MEMORY; PRAGMA application_id = {}; PRAGMA user_version = {}; "
                    "BEGIN; CREATE TABLE files (name TEXT NOT NULL, offset INTEGER NOT NULL, size INTEGER "
                    "NOT NULL, modified INTEGER NOT NULL, content BLOB NOT NULL, checksum INTEGER)",
                    backup_application_id, backup_version));
        for (const auto name : backed_up) add_file(db.get(), state_dir / name);
        execute(db.get(), "COMMIT");
        if (rename(draft.c_str(), file.c_str()) != 0) throw_other(error_text());
        return {};
    } catch (const StoreError& error) {
        unlink(draft.c_str());
        return Failure(fmt::format("cannot write {}: {}", printable(file.string()), error.message));
    }
}

Result<> unpack_backup(const std::filesystem::path& file, const std::filesystem::path& directory) try {
    const auto owner = open_backup(file);
    sqlite3* db = owner.get();
    version_of(db, backup_version);
    check_structure(db);
    require_checksums(db);
    for (const auto name : backed_up) {
        std::string content;
        std::int64_t size = 0;
        std::array<timespec, 2> times{};
        Statement part(db, "SELECT size, modified, content FROM files WHERE name = ? AND " +
                               is_intact(db, "files") + " ORDER BY rowid");
        for (part.with(name); part.next_row(); content += part.view(2)) {
            size = part.number(0);
            times.back().tv_sec = part.number(1);
        }
        if (take_damaged_rows(db) != 0 || std::cmp_not_equal(size, content.size()) ||
            (size == 0 && name == backed_up.front()))
            throw_damaged(fmt::format("its copy of {} is damaged", name));
        if (size == 0) continue;
        const auto copy = directory / name;
        if (const auto written = write_file(copy, content, S_IRUSR | S_IWUSR, Lasting::this_boot); !written)
            throw_other(written.error());
        utimensat(AT_FDCWD, copy.c_str(), times.data(), 0);
    }
    return {};
} catch (const StoreError& error) {
    return Failure(fmt::format("cannot restore {}: {}", printable(file.string()), error.message));
}

}  // namespace savi
