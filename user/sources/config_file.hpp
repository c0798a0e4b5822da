// The [[binding]] sections of the configuration file, as a source.
#pragma once

#include "api/changes.hpp"

namespace savi {

/// Makes the port's bindings from the file those that the file has now. It leaves the engine's effects
/// untaken.
void state_file_bindings(const Port& port, Settings& settings, Engine& engine, Time now);

/// After a reload: what the file sets for the name of a port is meant for the guest that has it now.
void confirm_users_of_file(const Settings& settings, Engine& engine);

}  // namespace savi
