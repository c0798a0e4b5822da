#pragma once

#include <nlohmann/json_fwd.hpp>

namespace savi {

using Json = nlohmann::ordered_json;

}  // namespace savi
