// One request and its arguments, each of which is a string as the user typed it.
#pragma once

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "control/requests.hpp"
#include "control/views.hpp"
#include "net/text.hpp"

namespace savi::control {

using Respond = std::function<void(Response)>;

/// A long list goes out in pages, so that learning goes on between them.
inline constexpr std::size_t rows_per_page = 12;
inline constexpr std::size_t rows_scanned_per_page = 256;

struct BadRequest {
    std::string message;
};

template <class T>
T valid(Result<T> parsed) {
    if (!parsed) throw BadRequest{parsed.error()};
    if constexpr (!std::is_void_v<T>) return *std::move(parsed);
}

inline Response response_of(const char* field, Json value) {
    Json message;
    message[field] = std::move(value);
    return {message.dump(-1, ' ', false, Json::error_handler_t::replace)};
}

inline Response result(Json value) {
    return response_of("result", std::move(value));
}

class Request {
public:
    Request(const Json& message, Service& service, const Respond& respond)
        : message_(message), service_(service), engine_(service.engine()), respond_(respond) {}

protected:
    [[nodiscard]] bool has(std::string_view key) const { return message_.contains(std::string(key)); }

    [[nodiscard]] std::string need(std::string_view key) const {
        const auto found = message_.find(std::string(key));
        if (found == message_.end() || !found->is_string())
            throw BadRequest{fmt::format("the request needs '{}', as a string", key)};
        return found->get<std::string>();
    }

    [[nodiscard]] bool flag(std::string_view key) const { return has(key) && valid(parse_flag(need(key))); }

    [[nodiscard]] std::uint32_t number(std::string_view key, std::uint32_t least, std::uint32_t most) const {
        const auto parsed = parse_whole_number(need(key), least, most);
        if (!parsed) throw BadRequest{fmt::format("{}: {}", key, parsed.error())};
        return *parsed;
    }

    [[nodiscard]] std::optional<Family> family() const {
        if (!has("family")) return std::nullopt;
        for (const auto each : families)
            if (lower_case(need("family")) == to_string(each)) return each;
        throw BadRequest{in_quotes(need("family")) + " is not an IP version: use ipv4 or ipv6"};
    }

    [[nodiscard]] Vlan vlan() const { return has("vlan") ? valid(Vlan::parse(need("vlan"))) : Vlan{}; }

    [[nodiscard]] const Port& port() const {
        const auto name = need("port");
        if (const Port* found = engine_.ports().find(name); found != nullptr && found->is_checked())
            return *found;
        std::vector<std::string_view> names;
        for (const auto& [index, other] : engine_.ports().all())
            if (other.is_checked()) names.emplace_back(other.name);
        const auto near = nearest(name, names);
        throw BadRequest{in_quotes(name) + " is not a port that savid guards" +
                         (near ? "; did you mean " + in_quotes(*near) + "?" : "")};
    }

    void change(const std::vector<Change>& changes, std::function<Json()> view) {
        service_.change(changes, [respond = respond_,
                                  view = std::move(view)](const std::expected<Plan, Rejection>& done) {
            respond(done ? result(view()) : error_response(done.error().message));
        });
    }

    const Json& message_;
    Service& service_;
    const Engine& engine_;
    const Respond& respond_;
};

void list_bindings(const Request& request);
void add_binding(const Request& request);
void delete_binding(const Request& request);
void import_bindings(const Request& request);

}  // namespace savi::control
