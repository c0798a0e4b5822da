// What restoring a backup changes. All that an operator has set becomes as it was. What savid has learned or
// a manager has stated since is newer, and stays.
#pragma once

#include "api/plan/changes.hpp"
#include "store/database.hpp"

namespace savi {

/// `notes` gets a sentence for each thing that is left out. It fails only for lack of capacity.
Result<Plan> plan_restore(const StoredState& backup, const Settings& settings, const Model& model, Time now,
                          std::vector<std::string>& notes);

}  // namespace savi
