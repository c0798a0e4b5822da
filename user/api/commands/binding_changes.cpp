// The requests that add, delete and import bindings.
#include "api/commands/binding_selection.hpp"

namespace savi::api {
namespace {

/// What `binding del` removes, and its answer.
struct Deletion {
    const Request& request;
    const Model& model = request.model();
    bool all = request.flag("all");
    Prefix prefix = all ? Prefix() : valid(Prefix::parse(request.need("address")));
    Vlan vlan = request.vlan();
    std::vector<Change> changes;
    Json removed = Json::array();

    [[nodiscard]] bool is_meant(const Binding& row) const {
        return (all ? !outranks(row.source, Source::savictl) : row.key.prefix == prefix) &&
               (!request.has("vlan") || vlan == row.key.vlan || vlan == row.link.vlan);
    }

    void add_guest_bindings(const Guest& guest) {
        DeleteGuestBindings deletion{guest.label.id};
        for (const auto& binding : request.service.settings().overrides.extras_of(guest.label.id).bindings)
            if ((all || binding.prefix == prefix) && (!request.has("vlan") || vlan == binding.vlan)) {
                deletion.bindings.push_back(binding);
                removed.push_back(guest_binding_view(guest, binding, model));
            }
        if (!deletion.bindings.empty()) changes.emplace_back(std::move(deletion));
    }

    void add_dormant(const Selection& only, const Guest* guest) {
        auto rows = all ? model.dormant().last_on(only.port.value_or("")) : model.dormant().covering(prefix);
        if (all && guest != nullptr)
            for (const auto& nic : guest->nics) {
                std::ranges::copy(model.dormant().rows_of(nic.mac), std::back_inserter(rows));
                std::ranges::copy(model.dormant().last_on(nic.port), std::back_inserter(rows));
            }
        std::set<const NamedBinding*> seen;
        for (const NamedBinding* row : rows) {
            if (!is_meant(row->binding) || !only.has(*row, model) || !seen.insert(row).second) continue;
            changes.emplace_back(DeleteDormant{{row->port, row->binding.key}});
            removed.push_back(dormant_view(*row, model));
        }
    }

    void add(const Guest* guest) {
        const Selection only(request, guest);
        const auto earlier = changes.size();
        if (guest != nullptr) add_guest_bindings(*guest);
        add_dormant(only, guest);
        if (changes.empty() && only.port && !request.flag("if_exists")) std::ignore = request.port();
        auto rows = all ? std::vector<const Binding*>() : model.table().on_any_link(prefix);
        if (all)
            for (const auto port : ports_named(model, only))
                std::ranges::copy(model.table().on_port(port), std::back_inserter(rows));
        for (const Binding* row : rows) {
            if (!is_meant(*row) || !only.has(*row, model) || (all && row->is_pending()) ||
                (guest != nullptr && row->source == Source::guest_binding))
                continue;
            changes.emplace_back(DeleteBinding{row->key});
            removed.push_back(binding_view(*row, model));
        }
        if (changes.size() == earlier && !all && !request.flag("if_exists"))
            throw BadRequest{to_string(prefix) + " is not bound to " +
                                 in_quotes(only.port ? *only.port : guest->label.shown()),
                             ErrorCode::not_found};
    }
};

void add_guest_binding(const Request& request) {
    if (request.has("lifetime"))
        throw BadRequest{"a guest's binding lasts until it is deleted, so --lifetime needs --port alone"};
    PutGuestBinding change{.binding = {.vlan = request.vlan()}, .port = request.given("port").value_or("")};
    for (const Guest* guest : request.guests()) change.guests.push_back(guest->label.id);
    if (request.has("mac")) {
        change.binding.macs = valid(parse_macs(split(request.need("mac"), ",")));
        change.binding.any_mac = change.binding.macs.empty();
    }
    if (request.has("vrrp")) change.binding.vrrp = static_cast<VrrpId>(request.number("vrrp", 1, UINT8_MAX));
    std::vector<Change> changes;
    std::set<Prefix> prefixes;
    const auto addresses = request.need("address");
    for (const auto text : split(addresses, ",")) {
        prefixes.insert(change.binding.prefix = valid(parse_bindable(text)));
        changes.emplace_back(change);
    }
    request.change(std::move(changes), [&service = request.service, ids = change.guests, prefixes] {
        Json rows = Json::array();
        for (const auto& id : ids)
            for (const auto& binding : service.settings().overrides.extras_of(id).bindings)
                if (const Guest* guest = service.model().guests().find(id);
                    guest != nullptr && prefixes.contains(binding.prefix))
                    rows.push_back(guest_binding_view(*guest, binding, service.model()));
        return Json{{"bindings", std::move(rows)}};
    });
}

SourceEntry source_entry(const ImportEntry& entry, const Timing& timing, Time now) {
    Binding binding{.key = {entry.prefix, entry.method, entry.vlan}, .macs = entry.macs};
    if (entry.lifetime)
        binding.expires =
            now + *entry.lifetime + (entry.from_server ? timing.max_dhcp_response_time : Duration{});
    return {{.port = entry.port, .binding = std::move(binding)}, entry.earlier_on_port, entry.moves};
}

StateBindings import_in(const Request& request) {
    const auto listed = request.message.find("bindings");
    if (listed == request.message.end() || !listed->is_array())
        throw BadRequest{"the request needs 'bindings', as an array"};
    StateBindings statement{
        .source = Source::imported,
        .extent = StateBindings::Extent::addition,
        .accepted_earlier = request.has("earlier") ? request.number("earlier", 0, INT32_MAX) : 0,
        .kept_room_earlier = request.has("earlier_kept") ? request.number("earlier_kept", 0, INT32_MAX) : 0};
    std::set<std::tuple<Prefix, std::string, Vlan, Method>> seen;
    statement.entries.reserve(listed->size());
    for (const auto& each : *listed) {
        const auto entry = parse_import_entry(each);
        if (!entry)
            throw BadRequest{fmt::format("bindings[{}]: {}", statement.entries.size(), entry.error())};
        if (!seen.emplace(entry->prefix, entry->port, entry->vlan, entry->method).second)
            throw BadRequest{
                fmt::format("bindings[{}]: an earlier one is the same binding", statement.entries.size())};
        statement.entries.push_back(source_entry(*entry, request.model().policy().timing, BootClock::now()));
    }
    return statement;
}

}  // namespace

/// Adding to a binding that exists adds MACs to it, as a second section in the file does. What the request
/// does not name stays.
void add_binding(const Request& request) {
    if (request.has("guest")) return add_guest_binding(request);
    if (request.has("vrrp")) throw BadRequest{"--vrrp needs --guest"};
    const Port& port = request.port();
    const auto now = BootClock::now();
    const BindingKey key{valid(parse_bindable(request.need("address"))), Method::manual,
                         port.seen_as(request.vlan()), port.index};
    const Binding* present = request.model().table().find(key);
    if (present != nullptr && port.guest.mac && port.guest.lacks(present->source, present->macs))
        present = nullptr;  // an earlier guest's
    Binding binding = present != nullptr ? *present : Binding{.key = key, .created = now};
    binding.source = Source::savictl;
    binding.service = RowStatus::active;
    if (const auto lifetime = request.given("lifetime"))
        binding.expires = lower_case(trimmed(*lifetime)) == "never"
                              ? never
                              : now + std::chrono::seconds(request.number("lifetime", 1, INT32_MAX));
    if (request.has("mac")) {
        const auto macs = valid(parse_macs(split(request.need("mac"), ",")));
        binding.macs = binding.macs.empty() ? macs : valid(merge_macs(binding.macs, macs));
    }

    binding.link = port.link_of(key.vlan);
    request.change({PutBinding{binding}},
                   [&model = request.model(), key, planned = binding_view(binding, request.model())] {
                       const Binding* row = model.table().find(key);
                       return row != nullptr ? binding_view(*row, model) : planned;
                   });
}

/// "all" keeps the bindings that come from the configuration file or a guest's declaration.
void delete_binding(const Request& request) {
    if (!request.has("port") && !request.has("guest")) throw BadRequest{"give --port or --guest"};
    if (request.flag("all") == request.has("address")) throw BadRequest{"give either an address or --all"};
    Deletion deletion{request};
    for (const Guest* guest : request.has("guest") ? request.guests() : std::vector<const Guest*>{nullptr})
        deletion.add(guest);
    request.change(std::move(deletion.changes), [removed = deletion.removed] { return removed; });
}

/// Each entry is checked separately, and the accepted ones are committed together.
void import_bindings(const Request& request) {
    std::vector<Change> changes;
    changes.emplace_back(import_in(request));
    auto& service = request.service;
    const auto store = request.given("store");
    if (store && store != "now" && store != "later") throw BadRequest{"'store' is 'now' or 'later'"};
    service.serialize([changes = std::move(changes), dry_run = request.flag("dry_run"), store, &service,
                       respond = request.respond] {
        const auto plan = make_plan(changes, service.settings(), service.model(), BootClock::now());
        if (!plan) return respond(error_response(plan.error()));
        std::string results;
        for (const auto& [outcome, note, takes_kept_room] : plan->results)
            results.append(results.empty() ? "" : ",")
                .append(R"({"outcome":")")
                .append(to_string(outcome))
                .append(R"(","note":)")
                .append(note.empty() ? R"("")" : dump(note, -1))
                .append(dry_run && takes_kept_room ? R"(,"kept":true})" : "}");
        const Response response{R"({"result":[)" + results + "]}"};
        if (!dry_run && store == "later") {
            auto event = describe_plan(Via::savictl, *plan, service.settings(), service.model());
            event.removed = service.apply_unstored(*plan).removed;
            service.trace(std::move(event));
        }
        if (dry_run || store == "later" || (plan->changes_nothing() && !store)) return respond(response);
        service.commit_and_trace(Via::savictl, *plan,
                                 [respond, response](const std::expected<Plan, Rejection>& done) {
                                     respond(done ? response : error_response(done.error()));
                                 });
    });
}

}  // namespace savi::api
