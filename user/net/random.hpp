// Numbers that no guest can guess.
#pragma once

#include <algorithm>
#include <random>

#include "net/bytes.hpp"

namespace savi {

inline Bytes random_bytes(std::size_t count) {
    std::random_device source;
    Bytes result(count);
    std::ranges::generate(result, [&] { return static_cast<std::uint8_t>(source()); });
    return result;
}

}  // namespace savi
