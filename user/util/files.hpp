// Whole files, and access to them.
#pragma once

#include <filesystem>

#include "util/result.hpp"

namespace savi {

/// Reads to the end. The error starts with the name.
Result<std::string> read_all(int fd, const std::string& name, std::size_t most_mebibytes);

/// The error starts with the file's name.
Result<std::string> read_file(const std::filesystem::path& file, std::size_t most_mebibytes);

/// A file for this boot alone is not synced.
enum class Lasting : std::uint8_t { for_good, this_boot };

/// Writes a file beside it, syncs that and renames it, so that a reader or a crash finds the old content or
/// the new. The umask applies to the mode.
Result<> write_file(const std::filesystem::path& file, std::string_view content, unsigned mode = 0666,
                    Lasting lasting = Lasting::for_good);

enum class Access : std::uint8_t { read, write };

/// Whether permissions keep this thread from the file, or from a directory above it.
bool is_access_denied(const std::filesystem::path& file, Access access);

/// Differs at each boot.
std::string boot_id();

}  // namespace savi
