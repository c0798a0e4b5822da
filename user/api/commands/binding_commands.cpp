// The requests that list and change bindings.
#include "api/commands/handlers.hpp"

namespace savi::api {
namespace {

constexpr std::size_t rows_scanned_per_page = 256;

std::string cursor_of(const BindingKey& key) {
    return fmt::format("{} {} {} {}", to_string(key.prefix), to_string(key.method), to_string(key.vlan),
                       std::to_underlying(key.port));
}

BindingKey parse_cursor(std::string_view cursor) {
    const auto parts = split(cursor, " ");
    const auto method = parts.size() == 4 ? parse_method(parts[1]) : std::nullopt;
    const auto index = parse_number<std::uint32_t>(parts.back());
    if (!method || !index) throw BadRequest{"'after' is not a cursor that savid gave"};
    return {valid(Prefix::parse(parts[0])), *method, valid(Vlan::parse(parts[2])), IfIndex{*index}};
}

/// The request's filter by port and guest.
struct Selection {
    std::optional<std::string> port;
    std::optional<std::string> guest;

    explicit Selection(const Request& request)
        : port(request.given("port")),
          guest(request.has("guest") ? std::optional(request.guest().label.id) : std::nullopt) {}

    [[nodiscard]] bool has(const Binding& row, const Model& model) const {
        return (!port || *port == model.ports().all().at(row.key.port).name) &&
               (!guest || *guest == guest_of(model, row).id);
    }
    [[nodiscard]] bool has(const NamedBinding& row, const Model& model) const {
        return (!port || *port == row.port) && (!guest || *guest == guest_of(model, row).id);
    }
};

/// Dormant bindings are listed after the table's. Their cursor is "+", and the port and key of the last.
Json dormant_page(const Model& model, const Selection& only, std::string_view cursor) {
    const auto& all = model.dormant().rows().entries();
    auto entry =
        only.port ? all.lower_bound({*only.port, {Prefix(IpAddress()), Method::manual}}) : all.begin();
    if (const auto slash = cursor.find('/'); !cursor.empty())
        entry =
            all.upper_bound({std::string(cursor.substr(0, slash)), parse_cursor(cursor.substr(slash + 1))});
    Json rows = Json::array();
    Json next;
    for (std::size_t scanned = 1;
         next.is_null() && entry != all.end() && only.port.value_or(entry->first.first) == entry->first.first;
         ++entry, ++scanned) {
        if (only.has(entry->second.value, model)) rows.push_back(dormant_view(entry->second.value, model));
        if (scanned == rows_scanned_per_page)
            next = fmt::format("+{}/{}", entry->first.first, cursor_of(entry->first.second));
    }
    return {{"rows", std::move(rows)}, {"next", next}};
}

/// Those of the port or guest that the request names.
std::set<IfIndex> ports_named(const Request& request) {
    std::set<IfIndex> ports;
    if (const Port* port = request.model().ports().find(request.given("port").value_or("")))
        ports.insert(port->index);
    for (const auto& nic : request.has("guest") ? request.guest().nics : std::vector<Nic>())
        if (nic.is_present()) ports.insert(nic.index);
    return ports;
}

/// Visits the table's rows after the key until the visitor returns false. With `ports`, it skips those of
/// others.
void walk_table(const BindingTable& table, std::optional<BindingKey> after,
                const std::optional<std::set<IfIndex>>& ports,
                const std::function<bool(const Binding&)>& visit) {
    if (!ports) return table.for_each_after(after, visit);
    for (const Binding* row = table.first_from([&](const BindingKey& key) { return after && key <= *after; });
         row != nullptr;) {
        auto key = row->key;
        const auto wanted = ports->lower_bound(key.port);
        if (wanted != ports->end() && *wanted == key.port) {
            if (!visit(*row)) return;
            row = table.first_from([&](const BindingKey& other) { return other <= key; });
            continue;
        }
        key.port = wanted != ports->end() ? *wanted : IfIndex{UINT32_MAX};
        row = table.first_from([&](const BindingKey& other) { return other.group() < key.group(); });
    }
}

/// The bindings of the port or guest that the request names.
std::vector<const Binding*> rows_in_table(const Request& request) {
    std::vector<const Binding*> rows;
    for (const auto port : ports_named(request))
        std::ranges::copy(request.model().table().on_port(port), std::back_inserter(rows));
    return rows;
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

void list_bindings(const Request& request) {
    const Model& model = request.model();
    const bool all = request.flag("all");
    const Selection only(request);
    const auto after = request.given("after");
    if (request.has("port") && !all) std::ignore = request.port();
    if (after && after->starts_with('+')) return request.answer(dormant_page(model, only, after->substr(1)));
    const auto& table = model.table();
    Json rows = Json::array();
    Json next;
    std::string lines;
    const bool as_text = request.flag("as_text");
    std::size_t scanned = 0;
    walk_table(table, after ? std::optional(parse_cursor(*after)) : std::nullopt,
               only.port || only.guest ? std::optional(ports_named(request)) : std::nullopt,
               [&, now = BootClock::now()](const Binding& row) {
                   const bool is_listed = (all || row.state != State::init_bind) && only.has(row, model);
                   if (is_listed && as_text) append_binding_line(lines, row, model, now);
                   if (is_listed && !as_text) rows.push_back(binding_view(row, model));
                   if (rows.size() == rows_per_page || ++scanned == rows_scanned_per_page)
                       next = cursor_of(row.key);
                   return next.is_null();
               });
    if (all && next.is_null()) next = "+";
    Json page{{"rows", nullptr}, {"next", std::move(next)}};
    if (as_text) page["lines"] = std::move(lines);
    if (!after && !only.port && !only.guest) page["total"] = table.count();
    page["rows"] = std::move(rows);  // last, since an object copies its fields when it grows
    request.answer(std::move(page));
}

/// Adding to a binding that exists adds MACs to it, as a second section in the file does. What the request
/// does not name stays.
void add_binding(const Request& request) {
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
    const Model& model = request.model();
    const Selection only(request);
    const bool all = request.flag("all");
    if (!only.port && !only.guest) throw BadRequest{"give --port or --guest"};
    if (all == request.has("address")) throw BadRequest{"give either an address or --all"};
    const auto prefix = all ? Prefix() : valid(Prefix::parse(request.need("address")));
    const auto vlan = request.vlan();
    const auto is_meant = [&](const Binding& row) {
        return (all ? !outranks(row.source, Source::savictl) : row.key.prefix == prefix) &&
               (!request.has("vlan") || vlan == row.key.vlan || vlan == row.link.vlan);
    };
    std::vector<Change> changes;
    Json removed = Json::array();
    std::vector<const NamedBinding*> dormant =
        all ? model.dormant().last_on(only.port.value_or("")) : model.dormant().covering(prefix);
    if (all && !only.port)
        for (const auto& nic : request.guest().nics) {
            std::ranges::copy(model.dormant().rows_of(nic.mac), std::back_inserter(dormant));
            std::ranges::copy(model.dormant().last_on(nic.port), std::back_inserter(dormant));
        }
    std::set<const NamedBinding*> seen;
    for (const NamedBinding* row : dormant) {
        if (!is_meant(row->binding) || !only.has(*row, model) || !seen.insert(row).second) continue;
        changes.emplace_back(DeleteDormant{{row->port, row->binding.key}});
        removed.push_back(dormant_view(*row, model));
    }
    if (changes.empty() && only.port) std::ignore = request.port();
    for (const Binding* row : all ? rows_in_table(request) : model.table().on_any_link(prefix)) {
        if (!is_meant(*row) || !only.has(*row, model) || (all && row->is_pending())) continue;
        changes.emplace_back(DeleteBinding{row->key});
        removed.push_back(binding_view(*row, model));
    }
    if (changes.empty() && !all)
        throw BadRequest{to_string(prefix) + " is not bound to " +
                         in_quotes(only.port ? *only.port : request.need("guest"))};
    request.change(std::move(changes), [removed] { return removed; });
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
        if (!plan) return respond(error_response(plan.error().message));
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
                                     respond(done ? response : error_response(done.error().message));
                                 });
    });
}

}  // namespace savi::api
