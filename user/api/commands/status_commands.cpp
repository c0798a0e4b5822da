// The requests for status, counters, drops, events and history.
#include "api/commands/handlers.hpp"

namespace savi::api {
namespace {

constexpr std::size_t events_per_page = 64;

/// The last page has a cursor too, so that a client can poll for new rows.
Json growing_page(Json rows, std::uint64_t cursor, bool has_more) {
    const auto text = std::to_string(cursor);
    return {{"rows", std::move(rows)}, {"next", has_more ? Json(text) : Json(nullptr)}, {"cursor", text}};
}

/// Matches the recorded ID or name, so that a deleted guest is still found.
bool is_of_guest(const Request& request, const GuestLabel& guest) {
    return !request.has("guest") || guest.is(request.need("guest"));
}

bool is_on_port(const Request& request, const std::string& port) {
    return request.given("port").value_or(port) == port;
}

bool is_asked_for(const Request& request, const BindingEvent& event) {
    return is_on_port(request, event.snapshot.port) && is_of_guest(request, event.snapshot.guest);
}

bool is_asked_for(const Request& request, const PortEvent& event) {
    return is_on_port(request, event.port) && !request.has("guest");
}

bool is_asked_for(const Request& request, const ChangeEvent& event) {
    return (!request.has("port") || event.concerns_port(request.need("port"))) &&
           (!request.has("guest") || event.concerns_guest(request.need("guest")));
}

}  // namespace

void show_status(const Request& request) {
    request.answer(status_view(request.service));
}

void show_counters(const Request& request) {
    request.answer(
        counters_view(request.service, request.has("port") ? &request.port() : nullptr, request.only_vlan()));
}

void list_prefixes(const Request& request) {
    request.answer(on_link_view(request.service));
}

void list_drops(const Request& request) {
    const auto& samples = request.service.drop_log().samples();
    DropLog::Serial cursor{request.cursor().value_or(0)};
    const auto only = request.given("port");
    const auto is_meant = [&](const auto& entry) {
        return only.value_or(entry.second.port) == entry.second.port;
    };
    if (only && cursor == DropLog::Serial{} && std::ranges::none_of(samples, is_meant))
        std::ignore = request.port();
    if (request.has("guest") && cursor == DropLog::Serial{} &&
        std::ranges::none_of(samples,
                             [&](const auto& each) { return is_of_guest(request, each.second.guest); }))
        std::ignore = request.guest();

    const auto is_in_vlan = [&, vlan = request.only_vlan()](const DropSample& sample) {
        const Port* port = vlan ? request.model().ports().find(sample.port) : nullptr;
        return !vlan || vlan == (port != nullptr ? port->wire_of(sample.vlan).vlan : sample.vlan);
    };

    Json rows = Json::array();
    auto entry = samples.upper_bound(cursor);
    for (; entry != samples.end() && rows.size() < rows_per_page / 2; cursor = entry++->first)
        if (is_meant(*entry) && is_in_vlan(entry->second) && is_of_guest(request, entry->second.guest))
            rows.push_back(drop_view(entry->first, entry->second));
    request.answer(growing_page(std::move(rows), std::to_underlying(cursor), entry != samples.end()));
}

/// The port need not exist yet.
void list_events(const Request& request) {
    const auto after = request.cursor();
    const auto page =
        valid(request.service.events().read(after ? std::optional(EventStream::Cursor{*after}) : std::nullopt,
                                            events_per_page, BootClock::now()));
    Json rows = Json::array();
    if (page.missed != 0) rows.push_back(missed_view(page.missed));
    for (const auto& entry : page.entries)
        if (std::visit([&](const auto& event) { return is_asked_for(request, event); }, entry.event))
            rows.push_back(event_view(entry));
    request.answer(growing_page(std::move(rows), std::to_underlying(page.cursor), page.has_more));
}

void find_history(const Request& request) {
    HistoryQuery query{
        .port = request.given("port"), .guest = request.given("guest"), .vlan = request.only_vlan()};
    if (request.has("address")) query.prefix = valid(Prefix::parse(request.need("address")));
    if (request.has("mac")) query.mac = valid(MacAddress::parse(request.need("mac")));
    if (request.has("first"))
        query.during = {valid(parse_epoch(request.need("first"))), valid(parse_epoch(request.need("last")))};
    const std::size_t limit = request.has("limit") ? request.number("limit", 1, 10000) : query.most;
    if (request.flag("cluster")) return ask_every_host(request, "history", {});
    query.most = limit + 1;
    request.service.find_history(std::move(query), [respond = request.respond,
                                                    limit](const Result<std::vector<HistoryRecord>>& found) {
        if (!found) return respond(error_response(found.error(), ErrorCode::unavailable));
        Json rows = Json::array();
        for (auto i = std::min(limit, found->size()); i-- > 0;) rows.push_back(history_view(found->at(i)));
        respond(result({{"rows", std::move(rows)}, {"more", found->size() > limit}}));
    });
}

void list_requests(const Request& request) {
    Json rows = Json::array();
    for (const auto& command : request.commands) {
        if (command.serve == nullptr) continue;
        Json arguments = Json::array();
        for (const auto& option : command.options)
            if (option.use != Option::Use::savictl) arguments.push_back(option.key());
        rows.push_back(
            {{"command", command.name}, {"arguments", std::move(arguments)}, {"paged", command.is_paged()}});
    }
    request.answer(std::move(rows));
}

}  // namespace savi::api
