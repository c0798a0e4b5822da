// Every feature, joined to savi's own configuration and commands.
#pragma once

#include "api/command.hpp"
#include "api/feature.hpp"

namespace savi {

/// The error has a line for each fault: "file:line: key: cause".
Result<Config> parse_config(std::string_view content, const std::string& file_name);
Result<Config> load_config(const std::filesystem::path& file);

Features make_features(const FeatureContext& context);
api::CommandTable all_commands();

}  // namespace savi
