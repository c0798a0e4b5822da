// Works out the difference between what a source states and what the table has.
#pragma once

#include "api/changes.hpp"
#include "api/room.hpp"

namespace savi {

/// For make_plan. Adds the changes, and a result for each entry, to the plan.
void plan_statement(const StateBindings& statement, const Engine& engine, Room& room, Time now, Plan& plan);

}  // namespace savi
