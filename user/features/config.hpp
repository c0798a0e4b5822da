// Reads the configuration file, with the sections of every feature. It needs no BPF code.
#pragma once

#include "config/config.hpp"

namespace savi {

/// The error has a line for each fault: "file:line: key: cause".
Result<Config> parse_config(std::string_view content, const std::string& file_name);
Result<Config> load_config(const std::filesystem::path& file);

}  // namespace savi
