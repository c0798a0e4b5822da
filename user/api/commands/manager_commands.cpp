// The requests of savi-agent.
#include <algorithm>

#include "api/commands/handlers.hpp"
#include "api/plan/planners.hpp"
#include "api/protocol/json_fields.hpp"

namespace savi::api {
namespace {

Manager manager_in(const Request& request) {
    const auto name = request.need("manager");
    const auto manager = parse_manager(name);
    if (manager == Manager::none) throw BadRequest{in_quotes(name) + " is not a manager"};
    if (!request.service.settings().config.manager(manager).enabled)
        throw BadRequest{fmt::format("[{}] is not enabled in the configuration that savid has loaded", name)};
    return manager;
}

ManagerStatement statement_in(const Request& request) {
    ManagerStatement statement{.manager = manager_in(request)};
    const auto& message = request.message;
    for (const auto id : texts_in(message, "gone_guests")) statement.gone_guests.emplace_back(id);
    for (const auto& guest : array_in(message, "guests"))
        statement.guests.push_back(parse_stated_guest(guest));
    for (const auto& guest : statement.guests)
        if (guest.nics.empty() && request.service.has_audit_rows(guest.label.id))
            statement.audited.push_back(guest.label.id);
    for (const auto name : texts_in(message, "bridges"))
        statement.bridges.push_back(valid(parse_interface_name(name)));
    for (const auto name : texts_in(message, "gone_bridges")) statement.gone_bridges.emplace_back(name);
    return statement;
}

/// Attaches to the guests' ports at once, and returns the state of each.
Json guard_ports(Service& service, const ManagerStatement& statement) {
    Json ports = Json::array();
    for (const auto& guest : statement.guests) {
        for (const auto& nic : guest.nics) {
            if (nic.index == IfIndex::none) continue;
            const auto guarded = service.guard_now(nic.port);
            const Port* port = service.model().ports().find(nic.port);
            Json view{{"port", nic.port}, {"state", "guarded"}};
            if (port == nullptr || !port->has_anchors())
                view["state"] = service.settings().config.rule_for_bridge(nic.bridge) != nullptr
                                    ? "exempt"
                                    : "not_covered";
            else if (!guarded)
                view.update({{"state", "failed"}, {"cause", guarded.error()}});
            ports.push_back(std::move(view));
        }
    }
    return ports;
}

}  // namespace

/// The manager will state it again after a restart, so a disk that fails or hangs must not cut its guests
/// off.
void state_for_manager(const Request& request) {
    auto& service = request.service;
    const auto statement = statement_in(request);
    std::ignore = service.guard_now({});  // so that the plan knows every port
    const auto plan = make_plan({statement}, service.settings(), service.model(), BootClock::now()).value();
    Json problems = Json::array();
    for (const auto& [guest, message] : plan.problems)
        problems.push_back({{"guest", guest}, {"message", message}});
    const auto answer = [&service, statement, respond = request.respond, problems] {
        service.follow_managers();
        std::vector<MacAddress> macs;
        for (const auto& guest : statement.guests)
            for (const auto& nic : guest.nics) macs.push_back(nic.mac);
        service.await_cluster(
            macs, std::bind_front(
                      respond, result({{"problems", problems}, {"ports", guard_ports(service, statement)}})));
    };
    if (plan.changes_nothing()) return answer();
    service.apply_unstored(plan);
    service.await_disk(answer);
}

void list_for_manager(const Request& request) {
    constexpr std::size_t ids_per_page = 512;
    auto known = withdrawal_of(manager_in(request), request.service.settings(), request.model());
    auto& ids = known.gone_guests;
    std::ranges::sort(ids);
    Json page{{"rows", Json::array()}, {"next", nullptr}};
    if (!request.has("after"))
        for (const auto& name : known.gone_bridges) page["rows"].push_back({{"bridge", name}});
    for (auto id = std::ranges::upper_bound(ids, request.given("after").value_or(""));
         id != ids.end() && page["next"].is_null(); ++id) {
        Json ports = Json::array();
        if (const Guest* guest = request.model().guests().find(*id))
            for (const auto& nic : guest->nics)
                if (nic.presence != Presence::stopped) ports.push_back(nic.port);
        page["rows"].push_back({{"guest", *id}, {"ports", std::move(ports)}});
        if (page["rows"].size() >= ids_per_page) page["next"] = *id;
    }
    request.answer(std::move(page));
}

void report_for_manager(const Request& request) {
    ManagerReport report{.answers = request.flag("answers")};
    for (const auto warning : texts_in(request.message, "warnings"))
        report.warnings.push_back(printable(warning));
    for (const auto& nic : array_in(request.message, "unguarded"))
        report.unguarded.push_back({{std::string(text_in(nic, "id")), std::string(text_in(nic, "name", ""))},
                                    printable(text_in(nic, "cause")),
                                    manager_in(request)});
    request.service.take_report(manager_in(request), report);
    request.answer({{"nics", request.model().guests().nics().size()}});
}

}  // namespace savi::api
