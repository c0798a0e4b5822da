// Reads a whole file, within a limit.
#pragma once

#include <filesystem>

#include "net/address.hpp"

namespace savi {

/// The error starts with the file's name.
Result<std::string> read_file(const std::filesystem::path& file, std::size_t most_mebibytes);

}  // namespace savi
