// What the operator should know of guests and their ports, in words.
#pragma once

#include "core/engine.hpp"

namespace savi {

std::vector<std::string> guest_warnings(const Engine& engine, Time now);

}  // namespace savi
