// One request of the control protocol: a line of JSON asks, and a line of JSON answers with "result" or
// "error".
#pragma once

#include "api/command.hpp"
#include "api/service.hpp"

namespace savi::api {

inline constexpr std::size_t max_request_bytes = 32768;
/// A long list goes out in pages, so that learning goes on between them.
inline constexpr std::size_t rows_per_page = 12;

struct Response {
    /// With no line end.
    std::string text;
    /// The daemon ends once this is sent.
    bool last = false;
};

using Respond = std::function<void(Response)>;

Response result(Json value);
Response error_response(std::string_view message);

/// Calls respond exactly once, now or later.
void handle_request(std::string_view line, CommandTable commands, Service& service, const Respond& respond);

/// A handler throws this in place of an answer.
struct BadRequest {
    std::string message;
};

template <class T>
T valid(Result<T> parsed) {
    if (!parsed) throw BadRequest{parsed.error()};
    if constexpr (!std::is_void_v<T>) return *std::move(parsed);
}

/// Its arguments are strings as the user typed them. It has only those that the command's row names.
class Request {
public:
    const Json& message;
    CommandTable commands;
    Service& service;
    const Respond& respond;

    [[nodiscard]] const Engine& engine() const { return service.engine(); }
    template <class Kind>
    [[nodiscard]] Kind& feature() const {
        for (const auto& each : service.features())
            if (auto* found = dynamic_cast<Kind*>(each.get())) return *found;
        throw BadRequest{"this savid lacks the feature"};
    }

    [[nodiscard]] bool has(std::string_view key) const;
    [[nodiscard]] std::string need(std::string_view key) const;
    [[nodiscard]] std::optional<std::string> given(std::string_view key) const;
    [[nodiscard]] bool flag(std::string_view key) const;
    [[nodiscard]] std::uint32_t number(std::string_view key, std::uint32_t least, std::uint32_t most) const;
    /// "after", where that is a number.
    [[nodiscard]] std::optional<std::uint64_t> cursor() const;
    [[nodiscard]] std::optional<Family> family() const;
    [[nodiscard]] Vlan vlan() const;
    [[nodiscard]] const Port& port() const;
    /// The declared one whose ID or name is under that key.
    [[nodiscard]] const Guest& guest(std::string_view key = "guest") const;

    void answer(Json value) const;
    /// Answers with the view once the changes are stored.
    void change(std::vector<Change> changes, std::function<Json()> view) const;
};

}  // namespace savi::api
