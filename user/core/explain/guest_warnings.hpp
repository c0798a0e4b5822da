// Warnings for the operator about guests and their ports.
#pragma once

#include "core/model.hpp"

namespace savi {

std::vector<std::string> guest_warnings(const Model& model, Time now);

}  // namespace savi
