// The requests that lead from monitor mode to enforcing.
#include "api/audit/audit_views.hpp"
#include "api/commands/handlers.hpp"

namespace savi::api {
namespace {

constexpr std::uint32_t audit_rows_per_page = 100;
constexpr std::uint32_t most_audit_rows = 500;
constexpr std::chrono::days longest_trial(7);

/// Also a guest that has been deleted, by its rows. Empty for all.
std::string guest_in(const Request& request, const Audit& audit) {
    if (!request.has("guest")) return {};
    const auto text = request.need("guest");
    if (!request.has_guest(text))
        for (const auto& [sender, entries] : audit.senders())
            if (entries.front().guest.is(text)) return sender.first;
    // Most hosts of a cluster do not have the guest.
    return request.flag("if_exists") && !request.has_guest(text) ? text : request.guest().label.id;
}

/// Guests' IDs come first in a cursor, with a line end, which a port's name cannot have.
Audit::Sender sender_at(const std::string& cursor) {
    const auto end = cursor.rfind('\n');
    if (end == std::string::npos) throw BadRequest{"'after' is not a cursor that savid gave"};
    return {cursor.substr(0, end), cursor.substr(end + 1)};
}

struct AuditQuery {
    std::string guest;
    WallSecond since;
    bool all = false;
    std::size_t limit = audit_rows_per_page;
    std::optional<Audit::Sender> after;
};

Json audit_page(const Audit& audit, const Service& service, const AuditQuery& query) {
    Json page{{"rows", Json::array()}, {"next", nullptr}, {"dismissed", 0}};
    std::size_t dismissed = 0;
    const auto& senders = audit.senders();
    for (auto sender = query.after ? senders.upper_bound(*query.after) : senders.begin();
         sender != senders.end() && page["next"].is_null(); ++sender) {
        if (!query.guest.empty() && sender->first.first != query.guest) continue;
        for (const auto& row : sender->second) {
            if (!row.is_listed() || row.last < query.since) continue;
            dismissed += row.is_dismissed ? 1 : 0;
            if (query.all || !row.is_dismissed)
                page["rows"].push_back(
                    audit_row_view(audit, row, Assessment(audit, row), !query.guest.empty()));
        }
        if (page["rows"].size() >= query.limit && std::next(sender) != senders.end())
            page["next"] = sender->first.first + '\n' + sender->first.second;
    }
    page["dismissed"] = dismissed;
    if (query.after) return page;
    if (!query.guest.empty())
        page["has_guest"] =
            audit.model.guests().find(query.guest) != nullptr || senders.contains({query.guest, ""});
    page["mode"] = mode_view(audit.settings, audit.model).at("mode");
    page.update(coverage_view(audit, service, query.guest));
    return page;
}

bool is_enforced_for_good(const Service& service, const Guest* guest) {
    const auto& settings = service.settings();
    if (guest == nullptr) return settings.lasting_mode() == Mode::enforce;
    return std::ranges::all_of(guest->nics, [&](const Nic& nic) {
        const Port* port = nic.is_present() ? service.model().ports().find(nic.index) : nullptr;
        return port != nullptr && !port->is_monitored() && port->policy.trial_ends == never;
    });
}

void change_mode(Service& service, const SetMode& change, const Respond& respond) {
    service.change(
        {change},
        [&service, change, respond](const std::expected<Plan, Rejection>& done) {
            if (!done) return respond(error_response(done.error()));
            auto view = mode_view(service.settings(), service.model());
            const Guest* guest = service.model().guests().find(change.guest);
            view["guest"] = guest != nullptr ? Json(guest->label.shown()) : Json(nullptr);
            if (guest != nullptr) view["mode"] = change.mode == Mode::monitor ? "monitor" : "enforce";
            view["ports_in_other_mode"] = ports_in_other_mode(service);
            respond(result(std::move(view)));
        },
        Via::savictl);
}

}  // namespace

void show_audit(const Request& request) {
    if (request.flag("cluster"))
        return ask_every_host(request, "audit",
                              {{"limit", std::to_string(most_audit_rows)}, {"if_exists", "true"}});
    auto& service = request.service;
    AuditQuery query{.guest = guest_in(request, service.audit()), .all = request.flag("all")};
    if (request.has("first")) query.since = valid(parse_epoch(request.need("first")));
    if (request.has("limit")) query.limit = request.number("limit", 1, most_audit_rows);
    if (request.has("after")) {
        query.after = sender_at(request.need("after"));
        return request.answer(audit_page(service.audit(), service, query));
    }
    service.update_audit([&service, query, respond = request.respond] {
        respond(result(audit_page(service.audit(), service, query)));
    });
}

void dismiss_rows(const Request& request) {
    if (request.has("rows") == request.has("guest"))
        throw BadRequest{"give either the IDs of rows or --guest"};
    Audit& audit = request.service.audit();
    const auto guest = guest_in(request, audit);
    std::set<AuditRowId> wanted;
    const auto list = request.given("rows").value_or("");
    for (const auto text : split(list, ", "))
        if (!text.empty()) wanted.insert(AuditRowId{valid(parse_whole_number(text, 1, UINT32_MAX))});
    std::set<AuditRowId> found;
    for (const auto& [sender, entries] : audit.senders())
        for (const auto& row : entries)
            if (wanted.erase(row.id) != 0 || (!guest.empty() && sender.first == guest && row.is_listed()))
                found.insert(row.id);
    if (!wanted.empty())
        throw BadRequest{fmt::format("the audit has no row {}", std::to_underlying(*wanted.begin())),
                         ErrorCode::not_found};
    const bool dismissed = !request.flag("undo");
    Json ids = Json::array();
    for (const auto id : found)
        if (audit.dismiss(id, dismissed)) ids.push_back(std::to_underlying(id));
    request.service.trace({.changes = {fmt::format("{} {} of the audit's rows",
                                                   dismissed ? "dismissed" : "brought back", ids.size())}});
    request.service.store_audit([ids, dismissed, respond = request.respond](const Result<>& stored) {
        respond(stored ? result({{"rows", ids}, {"dismissed", dismissed}})
                       : error_response("that holds only until savid restarts: " + stored.error(),
                                        ErrorCode::not_stored));
    });
}

void enforce(const Request& request) {
    auto& service = request.service;
    const Guest* guest = request.has("guest") ? &request.guest() : nullptr;
    SetMode change{.guest = guest != nullptr ? guest->label.id : "", .mode = Mode::enforce};
    const bool is_enforced = is_enforced_for_good(service, guest);
    if (request.has("trial")) {
        const auto span = parse_span(lower_case(trimmed(request.need("trial"))));
        if (!span || *span == std::chrono::seconds{} || *span > longest_trial)
            throw BadRequest{in_quotes(request.need("trial")) +
                             " is not a time from 1s to 7d, such as 90s or 10m"};
        if (is_enforced)
            throw BadRequest{"savi enforces there already. For a trial, run 'savictl monitor' first",
                             ErrorCode::conflict};
        change.trial = *span;
    }
    if (request.flag("force") || is_enforced) return change_mode(service, change, request.respond);
    service.update_audit([&service, change, respond = request.respond] {
        const Audit& audit = service.audit();
        std::size_t count = 0;
        for (const auto& [sender, entries] : audit.senders())
            for (const auto& row : entries)
                if ((change.guest.empty() || sender.first == change.guest) && row.needs_attention() &&
                    blocks_enforcing(row, Assessment(audit, row), !change.guest.empty()))
                    ++count;
        if (count == 0) return change_mode(service, change, respond);
        respond(error_response(
            fmt::format("enforcing would cut off what 'savictl audit' lists in {} row{}. Allow or "
                        "dismiss that, or give --force",
                        count, count == 1 ? "" : "s"),
            ErrorCode::would_cut_off));
    });
}

void monitor(const Request& request) {
    change_mode(request.service,
                {.guest = request.has("guest") ? request.guest().label.id : "", .mode = Mode::monitor},
                request.respond);
}

}  // namespace savi::api
