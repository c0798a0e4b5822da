// The control protocol: a request is one line of JSON, and so is its answer, which has "result", or "error"
// and "code".
#pragma once

#include <array>
#include <chrono>
#include <map>
#include <optional>
#include <utility>

#include "api/protocol/json.hpp"
#include "util/result.hpp"

namespace savi::api {

inline constexpr std::size_t max_request_bytes = 32768;
/// How long a client waits for savid's answer.
inline constexpr std::chrono::seconds default_timeout{30};

/// A request's arguments by key, as the user typed them.
using Arguments = std::map<std::string, std::string>;

/// For scripts, which must not depend on an error's words.
enum class ErrorCode : std::uint8_t {
    invalid,
    not_found,
    conflict,
    over_quota,
    not_stored,
    would_cut_off,
    denied,
    unavailable,
    unreachable,
    failed
};
inline constexpr std::array<std::string_view, 10> error_codes{
    "invalid",       "not_found", "conflict",    "over_quota",  "not_stored",
    "would_cut_off", "denied",    "unavailable", "unreachable", "failed"};
constexpr std::string_view to_string(ErrorCode code) {
    return error_codes.at(std::to_underlying(code));
}

/// Ends a command that cannot be carried out. savid sends the message as "error", and savictl prints it.
struct BadRequest {
    std::string message;
    ErrorCode code = ErrorCode::invalid;
};

template <class T>
T valid(Result<T> parsed) {
    if (!parsed) throw BadRequest{parsed.error()};
    if constexpr (!std::is_void_v<T>) return *std::move(parsed);
}

/// JSON text in ASCII. An indent of -1 gives one line.
std::string dump(const Json& value, int indent);
/// A value as text that is safe to print on a terminal.
std::string text(const Json& value, std::string_view if_null = "-");
/// "1h05m", or "forever" if unset.
std::string duration(std::optional<std::chrono::seconds> span);
/// Prints each line of a message to stderr, with control characters escaped.
void print_problem(std::string_view prefix, std::string_view message);

}  // namespace savi::api
