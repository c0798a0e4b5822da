// The requests that declare and show guests.
#include "api/commands/handlers.hpp"

namespace savi::api {
namespace {

std::vector<Prefix> addresses_in(const Request& request) {
    std::vector<Prefix> result;
    const auto list = request.given("address").value_or("");
    for (const auto text : split(list, ","))
        if (!trimmed(text).empty()) result.push_back(valid(parse_bindable(text)));
    return result;
}

}  // namespace

void set_guest(const Request& request) {
    const DeclareNic change{.guest = request.need("id"),
                            .name = request.given("name"),
                            .mac = valid(MacAddress::parse(request.need("mac"))),
                            .port = valid((request.model().ports().find(request.need("port")) != nullptr
                                               ? parse_interface_name
                                               : parse_one_interface)(request.need("port"))),
                            .vlan = request.vlan(),
                            .addresses = addresses_in(request)};
    auto& service = request.service;
    std::ignore = service.guard_now(change.port);  // so that the plan knows the port
    service.change(
        {change},
        [&service, change, respond = request.respond](const std::expected<Plan, Rejection>& done) {
            if (!done) return respond(error_response(done.error()));
            if (const auto guarded = service.guard_now(change.port); !guarded)
                return respond(error_response(fmt::format("the guest is declared, but {} is not guarded: {}",
                                                          printable(change.port), guarded.error()),
                                              ErrorCode::failed));
            service.await_cluster({change.mac}, [&service, id = change.guest, respond, undo = *done] {
                const Guest* guest = service.model().guests().find(id);
                respond(result(guest != nullptr
                                   ? with_displaced(guest_view(service, *guest), undo, service.model())
                                   : Json(nullptr)));
            });
        },
        Via::savictl);
}

void delete_guest(const Request& request) {
    if (request.flag("if_exists") && !request.has_guest(request.need("id"))) return request.answer(nullptr);
    const Guest& guest = request.guest("id");
    DeleteGuest change{.guest = guest.label.id};
    if (request.has("mac")) change.mac = valid(MacAddress::parse(request.need("mac")));
    auto removed = guest;
    std::erase_if(removed.nics, [&](const Nic& nic) { return change.mac.value_or(nic.mac) != nic.mac; });
    if (removed.nics.empty() && request.flag("if_exists")) return request.answer(nullptr);
    if (removed.nics.empty())
        throw BadRequest{in_quotes(guest.label.id) + " has no NIC with that MAC", ErrorCode::not_found};
    request.service.change(
        {change},
        [view = guest_view(request.service, removed),
         respond = request.respond](const std::expected<Plan, Rejection>& done) {
            respond(done ? result(view) : error_response(done.error()));
        },
        Via::savictl);
}

void list_guests(const Request& request) {
    const auto& guests = request.model().guests().all();
    Json page{{"rows", Json::array()}, {"next", nullptr}};
    for (auto entry = guests.upper_bound(request.given("after").value_or(""));
         entry != guests.end() && page["next"].is_null(); ++entry) {
        page["rows"].push_back(guest_view(request.service, entry->second));
        if (page["rows"].size() == rows_per_page) page["next"] = entry->first;
    }
    request.answer(std::move(page));
}

void show_guest(const Request& request) {
    constexpr std::size_t most_shown = 1024;
    const Model& model = request.model();
    const Guest& guest = request.guest("id");
    auto view = guest_settings_view(request.service, guest);
    Json rows = Json::array();
    std::set<IfIndex> ports;
    for (const auto& nic : guest.nics) {
        if (nic.is_present()) ports.insert(nic.index);
        for (const NamedBinding* row : model.dormant().rows_of(nic.mac))
            if (rows.size() < most_shown) rows.push_back(dormant_view(*row, model));
    }
    for (const auto port : ports)
        for (const Binding* row : model.table().on_port(port))
            if (rows.size() < most_shown && row->state != State::init_bind &&
                guest_of(model, *row).id == guest.label.id)
                rows.push_back(binding_view(*row, model));
    for (const auto& binding : request.service.settings().overrides.extras_of(guest.label.id).bindings)
        if (auto row = guest_binding_view(guest, binding, model); row["state"] == "port_absent")
            rows.push_back(std::move(row));
    view["bindings"] = std::move(rows);
    request.answer(std::move(view));
}

}  // namespace savi::api
