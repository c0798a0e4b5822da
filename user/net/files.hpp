// Reads a whole file, within a limit.
#pragma once

#include <filesystem>

#include "net/address.hpp"

namespace savi {

/// Reads to the end. The error starts with the name.
Result<std::string> read_all(int fd, const std::string& name, std::size_t most_mebibytes);

/// The error starts with the file's name.
Result<std::string> read_file(const std::filesystem::path& file, std::size_t most_mebibytes);

}  // namespace savi
