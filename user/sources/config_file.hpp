// The [[binding]] sections of the configuration file, as a source.
#pragma once

#include "api/changes.hpp"

namespace savi {

/// Makes the port's bindings from the file those that the file has now. It leaves the engine's effects
/// untaken.
void state_file_bindings(const Port& port, Settings& settings, Engine& engine, Time now);

}  // namespace savi
