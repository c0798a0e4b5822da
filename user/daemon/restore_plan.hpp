// What restoring a backup changes. All that an operator has set becomes as it was. What savid has learned or
// a manager has stated since is newer, and stays.
#pragma once

#include "api/plan/changes.hpp"
#include "store/database.hpp"

namespace savi {

Result<Plan> plan_restore(const StoredState& backup, const Settings& settings, const Model& model, Time now);

}  // namespace savi
