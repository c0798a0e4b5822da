// savictl map-e calc, which needs no daemon.
#pragma once

#include "api/protocol/messages.hpp"

namespace savi::map_e {

/// The rule is given by options, or found in a configuration file. Throws BadRequest.
Json calculate(const api::Arguments& arguments);

}  // namespace savi::map_e
