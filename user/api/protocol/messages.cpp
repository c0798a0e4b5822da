#include "api/protocol/messages.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "util/text.hpp"

namespace savi::api {

std::string dump(const Json& value, int indent) {
    return value.dump(indent, ' ', true, Json::error_handler_t::replace);
}

std::string text(const Json& value, std::string_view if_null) {
    if (value.is_null()) return std::string(if_null);
    return printable(value.is_string() ? value.get<std::string>() : value.dump());
}

std::string duration(std::optional<std::chrono::seconds> span) {
    if (!span) return "forever";
    const auto seconds = span->count();
    if (seconds >= 86400) return fmt::format("{}d{:02}h", seconds / 86400, seconds / 3600 % 24);
    if (seconds >= 3600) return fmt::format("{}h{:02}m", seconds / 3600, seconds / 60 % 60);
    return seconds >= 60 ? fmt::format("{}m{:02}s", seconds / 60, seconds % 60) : fmt::format("{}s", seconds);
}

void print_problem(std::string_view prefix, std::string_view message) {
    for (const auto line : split(message, "\n")) fmt::print(stderr, "{}{}\n", prefix, printable(line));
}

}  // namespace savi::api
