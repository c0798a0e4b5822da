// Each target defines fuzz(), and calls require() on what must hold for every input.
#pragma once

#include <cstdlib>

#include "support/world.hpp"

namespace savi::test {

void fuzz(ByteView input);

inline void require(bool holds) {
    if (!holds) std::abort();
}

inline std::string_view as_text(ByteView input) {
    return {reinterpret_cast<const char*>(input.data()), input.size()};
}

}  // namespace savi::test

// NOLINTNEXTLINE(misc-definitions-in-headers, readability-identifier-naming): libFuzzer's entry point
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
    savi::test::fuzz({data, size});
    return 0;
}
