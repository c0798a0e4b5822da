#include "store/watched_file.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include <fstream>

#include "store/statement.hpp"

namespace savi {

WriteMark count_write(sqlite3* db) {
    execute(db,
            "INSERT INTO writes VALUES (1, random(), 1) ON CONFLICT (id) DO UPDATE SET count = count + 1");
    return last_write(db).value_or(WriteMark{});
}

std::optional<WriteMark> last_write(sqlite3* db) {
    if (!has_table(db, "writes")) return std::nullopt;
    Statement row(db, "SELECT file, count FROM writes");
    return row.next_row() ? std::optional(WriteMark{row.number(0), row.number(1)}) : std::nullopt;
}

WatchedFile::Signature WatchedFile::signature() const {
    struct stat status{};
    stat(path_.c_str(), &status);
    return {status.st_ino, status.st_size, status.st_mtim.tv_sec, status.st_mtim.tv_nsec};
}

/// The stamp is not synced, since one that lags after a crash raises no alarm. It is written in place, which
/// needs no room on the disk.
void WatchedFile::note_write(const WriteMark& mark) {
    accept();
    const FileDescriptor stamp(
        open(beside(".stamp").c_str(), O_WRONLY | O_CREAT | O_CLOEXEC, S_IRUSR | S_IWUSR));
    const auto text = fmt::format("{:20} {:20}\n", mark.file, mark.count);
    std::ignore = pwrite(stamp.get(), text.data(), text.size(), 0);
}

bool WatchedFile::is_empty() const {
    struct stat status{};
    return stat(path_.c_str(), &status) == 0 ? status.st_size == 0 : errno == ENOENT;
}

std::string WatchedFile::fate(const std::optional<WriteMark>& found) const {
    WriteMark stamped;
    if (!(std::ifstream(beside(".stamp")) >> stamped.file >> stamped.count)) return {};
    if (is_empty()) return "emptied or deleted";
    if (!found || found->file != stamped.file) return "replaced by another file";
    return found->count < stamped.count ? "replaced by an earlier copy" : "";
}

Result<std::string> WatchedFile::set_aside() {
    std::string kept;
    std::error_code error;
    if (!is_empty()) {
        kept = beside(fmt::format(".damaged-{}", wall_second().time_since_epoch().count()));
        while (std::filesystem::exists(kept, error)) kept += '+';
        std::filesystem::rename(path_, kept, error);
        if (error) return Failure("it is damaged, and cannot be renamed: " + error.message());
        std::filesystem::rename(beside("-journal"), kept + "-journal", error);
    }
    as_left_.reset();
    return kept;
}

void WatchedFile::remove() {
    for (const auto* suffix : {"", "-journal", ".stamp"}) unlink(beside(suffix).c_str());
    as_left_.reset();
}

std::string describe_loss(std::string_view name, std::string_view fate, const std::string& kept) {
    return fmt::format("{} was {}{}", name, fate, kept.empty() ? "" : " and is kept as " + printable(kept));
}

}  // namespace savi
