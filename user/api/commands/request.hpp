// savid's side of one request on the control socket.
#pragma once

#include "api/commands/command.hpp"
#include "api/service.hpp"

namespace savi::api {

/// Long lists are paged, so that savid keeps handling packets between pages.
inline constexpr std::size_t rows_per_page = 12;

struct Response {
    /// Without the final newline.
    std::string text;
    /// savid exits after sending this response.
    bool last = false;
};

using Respond = std::function<void(Response)>;

Response result(Json value);
Response error_response(std::string_view message, ErrorCode code);
Response error_response(const Rejection& rejection);

/// Adds to an answer the bindings that a change has removed without being asked to. `undo` is its undo plan.
Json with_displaced(Json view, const Plan& undo, const Model& model);

enum class Rights : std::uint8_t { all, read_only };

/// Calls respond exactly once, now or later.
void handle_request(std::string_view line, CommandTable commands, Service& service, const Respond& respond,
                    Rights rights = Rights::all);
/// For what another host of the cluster asks, which is only the audit or the history of this host.
void handle_request_of_host(std::string_view line, Service& service, const Respond& respond);

/// The arguments are strings as the user typed them. Those that the command's row does not list are dropped.
class Request {
public:
    const Json& message;
    CommandTable commands;
    Service& service;
    const Respond& respond;

    [[nodiscard]] const Model& model() const { return service.model(); }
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
    /// The argument "after", for lists with a numeric cursor.
    [[nodiscard]] std::optional<std::uint64_t> cursor() const;
    [[nodiscard]] std::optional<Family> family() const;
    [[nodiscard]] Vlan vlan() const;
    [[nodiscard]] std::optional<Vlan> only_vlan() const {
        return has("vlan") ? std::optional(vlan()) : std::nullopt;
    }
    [[nodiscard]] const Port& port() const;
    /// The declared guest whose ID or name is given in that argument.
    [[nodiscard]] const Guest& guest(std::string_view key = "guest") const;
    [[nodiscard]] bool has_guest(std::string_view id_or_name) const;
    /// Those that the argument "guest" lists, with commas. With "if_exists", unknown ones are left out.
    [[nodiscard]] std::vector<const Guest*> guests() const;
    [[nodiscard]] const Guest& guest_called(const std::string& text) const;

    void answer(Json value) const;
    /// Commits the changes, and answers with `view()` once they are stored.
    void change(std::vector<Change> changes, std::function<Json()> view) const;
};

}  // namespace savi::api
