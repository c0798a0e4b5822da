// The requests that show and change settings.
#include "api/commands/handlers.hpp"

namespace savi::api {
namespace {

/// A guest with no NIC that savi can guard is not declared, and can be given only accept_unguarded.
void set_unguarded_guest(const Request& request, SetGuestSettings change) {
    const auto nics = request.service.health().unguarded_nics;
    const auto nic = std::ranges::find_if(
        nics, [&](const UnguardedNic& each) { return each.guest.is(request.need("guest")); });
    if (nic == nics.end()) std::ignore = request.guest();
    const auto is_acceptance = [](const auto& entry) {
        return entry.first.first == PortSetting::accept_unguarded;
    };
    if (!change.values.profile.empty() || !std::ranges::all_of(change.values.values(), is_acceptance))
        throw BadRequest{"savi guards no NIC of " + in_quotes(nic->guest.shown()) +
                         ", so only --accept-unguarded applies to it"};
    change.guest = nic->guest.id;
    change.known_to = nic->manager;
    request.change({change}, [&service = request.service, guest = Guest{nic->guest, {}, nic->manager}] {
        return guest_settings_view(service, guest);
    });
}

}  // namespace

void list_ports(const Request& request) {
    const IfIndex after{request.has("after") ? request.number("after", 0, UINT32_MAX) : 0};
    Json page{{"rows", Json::array()}, {"next", nullptr}};
    const auto& ports = request.model().ports().all();
    const Guest* only = request.has("guest") ? &request.guest() : nullptr;
    for (auto entry = ports.upper_bound(after); entry != ports.end() && page["next"].is_null(); ++entry) {
        if (entry->second.is_checked() &&
            (only == nullptr || request.model().guests().is_on(*only, entry->first)))
            page["rows"].push_back(port_view(request.service, entry->second));
        if (page["rows"].size() == rows_per_page / 4)
            page["next"] = std::to_string(std::to_underlying(entry->first));
    }
    request.answer(std::move(page));
}

void show_port(const Request& request) {
    request.answer(port_view(request.service, request.port()));
}

void set_port(const Request& request) {
    if (request.has("port") == request.has("guest"))
        throw BadRequest{"give either the name of a port or --guest"};
    SetPort set{.port = request.given("port").value_or(""),
                .reset = request.flag("reset"),
                .hand_over = request.flag("hand_over")};
    if (set.hand_over && request.has("guest")) throw BadRequest{"--hand-over needs the name of a port"};
    for (const auto& info : port_settings) {
        if (!request.has(info.name)) continue;
        const auto value = parse_setting(info, request.need(info.name));
        if (!value) throw BadRequest{fmt::format("{}: {}", info.name, value.error())};
        set.values.set(info.setting, request.family(), *value);
    }
    if (request.has("profile")) set.values.profile = valid(parse_profile_name(request.need("profile")));
    if (request.has("guest") && !request.has_guest(request.need("guest")))
        return set_unguarded_guest(request, {.values = set.values, .reset = set.reset});
    if (request.has("guest")) {
        const auto id = request.guest().label.id;
        return request.change({SetGuestSettings{.guest = id, .values = set.values, .reset = set.reset}},
                              [&service = request.service, id] {
                                  const Guest* guest = service.model().guests().find(id);
                                  return guest != nullptr ? guest_settings_view(service, *guest)
                                                          : Json(nullptr);
                              });
    }
    if (!set.reset) std::ignore = request.port();
    request.change({set}, [&service = request.service, name = set.port] {
        const Port* port = service.model().ports().find(name);
        return port != nullptr ? port_view(service, *port) : Json(nullptr);
    });
}

void list_methods(const Request& request) {
    request.answer(methods_view(request.service));
}

void set_method(const Request& request) {
    const auto method = parse_method(request.need("method"));
    MethodOverride values;
    if (request.has("enabled")) values.enabled = request.flag("enabled");
    if (request.has("rank")) values.rank = static_cast<std::uint8_t>(request.number("rank", 1, 255));
    std::vector<Change> changes;
    for (const auto each : families)
        if (method && request.family().value_or(each) == each && is_available(each, *method) &&
            name_of(*method, each) == lower_case(trimmed(request.need("method"))))
            changes.emplace_back(SetMethod{
                .family = each, .method = *method, .values = values, .reset = request.flag("reset")});
    if (changes.empty())
        throw BadRequest{
            in_quotes(request.need("method")) +
            " is not a method here: use manual or dhcp, for IPv4 also arp, and for IPv6 also slaac or send"};
    request.change(changes, [&service = request.service] { return methods_view(service); });
}

void reload(const Request& request) {
    request.service.reload([respond = request.respond, &service = request.service](const Result<>& done) {
        respond(done ? result({{"reloaded", true},
                               {"ports_in_other_mode", ports_in_other_mode(service)},
                               {"warnings", service.settings().config.warnings}})
                     : error_response(done.error(), ErrorCode::invalid));
    });
}

void detach(const Request& request) {
    valid(request.service.detach());
    auto response = result({{"detached", true}});
    response.last = true;
    request.respond(std::move(response));
}

}  // namespace savi::api
