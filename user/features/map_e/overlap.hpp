// Finds rules that could give one IPv4 address and port to two CEs.
#pragma once

#include "features/map_e/domain.hpp"

namespace savi::map_e {

/// The error names two such rules, with an address and port that they share.
Result<> check_overlaps(const Rules& rules);

}  // namespace savi::map_e
