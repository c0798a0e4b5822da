// The request that lists bindings.
#include "api/commands/binding_selection.hpp"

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

}  // namespace

void list_bindings(const Request& request) {
    const Model& model = request.model();
    const bool all = request.flag("all");
    const Selection only(request, request.has("guest") ? &request.guest() : nullptr, request.only_vlan());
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
               only.port || only.guest ? std::optional(ports_named(model, only)) : std::nullopt,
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
    if (!after && !only.port && !only.guest && !only.vlan) page["total"] = table.count();
    page["rows"] = std::move(rows);  // last, since an object copies its fields when it grows
    request.answer(std::move(page));
}

}  // namespace savi::api
