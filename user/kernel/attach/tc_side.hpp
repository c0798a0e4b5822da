#pragma once

#include <cstdint>

namespace savi {

enum class TcSide : std::uint8_t { ingress, egress };

}  // namespace savi
