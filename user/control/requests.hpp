// The control protocol: a line of JSON asks, and a line of JSON answers with "result" or "error".
#pragma once

#include "settings/service.hpp"

namespace savi::control {

inline constexpr std::size_t max_request_bytes = 16384;

struct Response {
    /// With no line end.
    std::string text;
    /// The daemon ends once this is sent.
    bool last = false;
};

/// Calls respond exactly once, now or later.
void handle_request(std::string_view line, Service& service, const std::function<void(Response)>& respond);
Response error_response(std::string_view message);

}  // namespace savi::control
