// The control protocol: a request is one line of JSON, and so is its answer, which has "result" or "error".
#pragma once

#include <chrono>
#include <map>
#include <optional>

#include "api/protocol/json.hpp"
#include "util/result.hpp"

namespace savi::api {

inline constexpr std::size_t max_request_bytes = 32768;
/// How long a client waits for savid's answer.
inline constexpr std::chrono::seconds default_timeout{30};

/// A request's arguments by key, as the user typed them.
using Arguments = std::map<std::string, std::string>;

/// Ends a command that cannot be carried out. savid sends the message as "error", and savictl prints it.
struct BadRequest {
    std::string message;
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
