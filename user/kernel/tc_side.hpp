// The two places at which tc runs programs on an interface.
#pragma once

#include <cstdint>

namespace savi {

enum class TcSide : std::uint8_t { ingress, egress };

}  // namespace savi
