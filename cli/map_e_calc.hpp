// savictl map-e calc, which needs no daemon.
#pragma once

#include "client.hpp"

namespace savi::cli {

/// The rule is given by options, or found in a configuration file.
Result<Json> calculate(const Request& request);
void print_calculation(const Json& answer);

}  // namespace savi::cli
