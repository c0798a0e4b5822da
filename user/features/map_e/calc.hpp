// savictl map-e calc, which needs no daemon.
#pragma once

#include "api/command.hpp"

namespace savi::map_e {

/// The rule is given by options, or found in a configuration file.
Result<Json> calculate(const api::Arguments& arguments);
void print_calculation(const Json& answer);

}  // namespace savi::map_e
