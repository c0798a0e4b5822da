// A value, or a sentence that says why there is none.
#pragma once

#include <cstdint>
#include <expected>
#include <string>

namespace savi {

template <class T = void>
using Result = std::expected<T, std::string>;
using Failure = std::unexpected<std::string>;

/// The next step's result, or the first one's failure. GCC 12's std::expected has no and_then.
template <class T, class Next>
auto and_then(const Result<T>& first, Next next) -> decltype(next(*first)) {
    if (!first) return Failure(first.error());
    return next(*first);
}

template <class T>
Result<> without_value(const Result<T>& result) {
    if (!result) return Failure(result.error());
    return {};
}

}  // namespace savi
