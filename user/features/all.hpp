// Every feature, joined to savid and to the table of commands.
#pragma once

#include "api/commands/command.hpp"
#include "api/feature.hpp"
#include "features/config.hpp"

namespace savi {

Features make_features(const FeatureContext& context);
api::CommandTable all_commands();

}  // namespace savi
