// Works out what must change for savid to agree with a manager.
#pragma once

#include "api/changes.hpp"
#include "api/room.hpp"

namespace savi {

void plan_manager_statement(const ManagerStatement& statement, const Settings& settings, const Engine& engine,
                            Room& room, Plan& plan);

/// The statement that takes back all that the manager has stated.
ManagerStatement withdrawal_of(Manager manager, const Settings& settings, const Engine& engine);

}  // namespace savi
