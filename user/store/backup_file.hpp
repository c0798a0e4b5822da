// A backup is one SQLite file, which holds a consistent copy of each file that savid keeps.
#pragma once

#include <filesystem>

#include "util/result.hpp"

namespace savi {

/// Where savictl unpacks a backup for savid, which can read little else.
inline std::filesystem::path unpacked_backup_in(const std::filesystem::path& state_dir) {
    return state_dir / "restore";
}

/// It replaces no file but an earlier backup, and that in one step.
Result<> write_backup(const std::filesystem::path& state_dir, const std::filesystem::path& file);
/// Checks it, and writes its files into the directory, with the times that they had.
Result<> unpack_backup(const std::filesystem::path& file, const std::filesystem::path& directory);

}  // namespace savi
