#include "api/commands/request.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "api/status/views.hpp"
#include "util/text.hpp"

namespace savi::api {
namespace {

/// The deepest nesting of a valid request: guests[].nics[].addresses[].
constexpr int deepest_value = 6;

Response response_of(const Json& message) {
    return {message.dump(-1, ' ', false, Json::error_handler_t::replace)};
}

Json parse_request(std::string_view line) {
    // Check the nesting before parsing, so that deeply nested input is cheap to reject.
    int depth = 0;
    bool in_string = false;
    for (std::size_t i = 0; i < line.size(); ++i) {
        if (line[i] == '"') in_string = !in_string;
        if (in_string && line[i] == '\\') ++i;
        if (in_string) continue;
        if (line[i] == '}' || line[i] == ']') --depth;
        if ((line[i] == '{' || line[i] == '[') && ++depth > deepest_value)
            throw BadRequest{"a request is one JSON object of strings"};
    }
    auto message = Json::parse(line, nullptr, false);
    if (!message.is_object()) throw BadRequest{"a request is one JSON object on one line"};
    return message;
}

Json arguments_of(const Command& command, Json message) {
    Json known = Json::object();
    for (const auto& option : command.options)
        if (const auto found = message.find(option.key());
            found != message.end() && option.use != Option::Use::savictl)
            known[found.key()] = std::move(*found);
    return known;
}

}  // namespace

Response result(Json value) {
    Json message;
    message["result"] = std::move(value);
    return response_of(message);
}

Response error_response(std::string_view message, ErrorCode code) {
    return response_of({{"error", message}, {"code", to_string(code)}});
}

Response error_response(const Rejection& rejection) {
    constexpr std::array codes{ErrorCode::conflict, ErrorCode::over_quota, ErrorCode::not_stored};
    return error_response(rejection.message, codes.at(std::to_underlying(rejection.kind)));
}

void handle_request(std::string_view line, CommandTable commands, Service& service, const Respond& respond,
                    Rights rights) try {
    auto message = parse_request(line);
    const auto name = Request{message, commands, service, respond}.need("command");
    const Command* command = find_command(commands, name);
    if (command == nullptr || command->serve == nullptr)
        throw BadRequest{in_quotes(name) + " is not a command of this savid"};
    if (rights == Rights::read_only && !command->only_reads)
        throw BadRequest{"you may only read, and " + in_quotes(name) + " needs root", ErrorCode::denied};
    command->serve({arguments_of(*command, std::move(message)), commands, service, respond});
} catch (const BadRequest& bad) {
    respond(error_response(bad.message, bad.code));
}

void handle_request_of_host(std::string_view line, Service& service, const Respond& respond) {
    static const auto commands = [] {
        auto allowed = own_commands();
        std::erase_if(allowed,
                      [](const Command& each) { return each.name != "audit" && each.name != "history"; });
        for (auto& each : allowed)
            std::erase_if(each.options, [](const Option& option) { return option.key() == "cluster"; });
        return allowed;
    }();
    handle_request(line, commands, service, respond, Rights::read_only);
}

bool Request::has(std::string_view key) const {
    return message.contains(std::string(key));
}

std::string Request::need(std::string_view key) const {
    const auto found = message.find(std::string(key));
    if (found == message.end() || !found->is_string())
        throw BadRequest{fmt::format("the request needs '{}', as a string", key)};
    return found->get<std::string>();
}

std::optional<std::string> Request::given(std::string_view key) const {
    return has(key) ? std::optional(need(key)) : std::nullopt;
}

bool Request::flag(std::string_view key) const {
    return has(key) && valid(parse_flag(need(key)));
}

std::uint32_t Request::number(std::string_view key, std::uint32_t least, std::uint32_t most) const {
    const auto parsed = parse_whole_number(need(key), least, most);
    if (!parsed) throw BadRequest{fmt::format("{}: {}", key, parsed.error())};
    return *parsed;
}

std::optional<std::uint64_t> Request::cursor() const {
    if (!has("after")) return std::nullopt;
    const auto after = parse_number<std::uint64_t>(need("after"));
    if (!after) throw BadRequest{"'after' is not a cursor that savid gave"};
    return after;
}

std::optional<Family> Request::family() const {
    if (!has("family")) return std::nullopt;
    for (const auto each : families)
        if (lower_case(need("family")) == to_string(each)) return each;
    throw BadRequest{in_quotes(need("family")) + " is not an IP version: use ipv4 or ipv6"};
}

Vlan Request::vlan() const {
    return has("vlan") ? valid(Vlan::parse(need("vlan"))) : Vlan{};
}

const Port& Request::port() const {
    const auto name = need("port");
    if (const Port* found = model().ports().find(name); found != nullptr && found->is_checked())
        return *found;
    std::vector<std::string_view> names;
    for (const auto& [index, other] : model().ports().all())
        if (other.is_checked()) names.emplace_back(other.name);
    const auto near = nearest(name, names);
    throw BadRequest{in_quotes(name) + " is not a port that savid guards" +
                         (near ? "; did you mean " + in_quotes(*near) + "?" : ""),
                     ErrorCode::not_found};
}

const Guest& Request::guest(std::string_view key) const {
    return guest_called(need(key));
}

bool Request::has_guest(std::string_view id_or_name) const {
    return model().guests().find(id_or_name) != nullptr ||
           std::ranges::any_of(model().guests().all(),
                               [&](const auto& entry) { return entry.second.label.is(id_or_name); });
}

/// A name may itself have a comma.
std::vector<const Guest*> Request::guests() const {
    const auto text = need("guest");
    if (has_guest(text)) return {&guest_called(text)};
    std::vector<const Guest*> found;
    for (const auto name : split(text, ","))
        if (const Guest* each =
                flag("if_exists") && !has_guest(name) ? nullptr : &guest_called(std::string(name));
            each != nullptr && std::ranges::count(found, each) == 0)
            found.push_back(each);
    return found;
}

const Guest& Request::guest_called(const std::string& text) const {
    if (const Guest* found = model().guests().find(text)) return *found;
    const Guest* named = nullptr;
    for (const auto& [id, each] : model().guests().all())
        if (!text.empty() && each.label.name == text && std::exchange(named, &each) != nullptr)
            throw BadRequest{"several guests have the name " + in_quotes(text) + ": give the ID"};
    if (named == nullptr)
        throw BadRequest{in_quotes(text) + " is not a declared guest", ErrorCode::not_found};
    return *named;
}

void Request::answer(Json value) const {
    respond(result(std::move(value)));
}

Json with_displaced(Json view, const Plan& undo, const Model& model) {
    constexpr std::size_t most_named = 64;
    Json displaced = Json::array();
    for (const auto& row : undo.restorations) {
        const auto is_it = [&](const Binding* other) {
            return other->key.method == row.binding.key.method &&
                   (other->macs == row.binding.macs || other->key == row.binding.key);
        };
        if (displaced.size() == most_named) break;
        if (std::ranges::none_of(model.table().on_any_link(row.binding.key.prefix), is_it))
            displaced.push_back(row_view(row.binding, row.port, row.bridge, guest_of(model, row)));
    }
    if (view.is_object() && !displaced.empty()) view["displaced"] = std::move(displaced);
    return view;
}

void Request::change(std::vector<Change> changes, std::function<Json()> view) const {
    service.change(
        std::move(changes),
        [later = respond, view = std::move(view),
         &model = model()](const std::expected<Plan, Rejection>& done) {
            later(done ? result(with_displaced(view(), *done, model)) : error_response(done.error()));
        },
        Via::savictl);
}

}  // namespace savi::api
