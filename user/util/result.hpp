// A value, or a sentence that says why there is none.
#pragma once

#include <cstdint>
#include <expected>
#include <string>

namespace savi {

template <class T = void>
using Result = std::expected<T, std::string>;
using Failure = std::unexpected<std::string>;

}  // namespace savi
