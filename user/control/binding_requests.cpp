// The requests that list and change bindings.
#include "control/request.hpp"
#include "settings/adoption.hpp"

namespace savi::control {
namespace {

class BindingRequest : Request {
public:
    explicit BindingRequest(const Request& request) : Request(request) {}

    static std::string cursor_of(const BindingKey& key) {
        return fmt::format("{} {} {} {}", to_string(key.prefix), to_string(key.method), to_string(key.vlan),
                           std::to_underlying(key.port));
    }

    static BindingKey parse_cursor(std::string_view cursor) {
        const auto parts = split(cursor, " ");
        const auto method = parts.size() == 4 ? parse_method(parts[1]) : std::nullopt;
        const auto index = parse_number<std::uint32_t>(parts.back());
        if (!method || !index) throw BadRequest{"'after' is not a cursor that savid gave"};
        return {valid(Prefix::parse(parts[0])), *method, valid(Vlan::parse(parts[2])), IfIndex{*index}};
    }

    /// These follow the table's rows, under a cursor that counts them.
    void list_parked(const std::string& only, std::size_t skipped) {
        const auto& parked = engine_.parking().rows().entries();
        auto entry = std::next(parked.begin(), static_cast<std::ptrdiff_t>(std::min(skipped, parked.size())));
        Json rows = Json::array();
        for (; entry != parked.end() && rows.size() < 20 * rows_per_page; ++entry, ++skipped)
            if (only.empty() || only == entry->first.first)
                rows.push_back(parked_view(entry->second.value, engine_.parking()));
        const auto next = entry == parked.end() ? Json(nullptr) : Json(fmt::format("+{}", skipped));
        respond_(result({{"rows", std::move(rows)}, {"next", next}}));
    }

    void list_bindings() {
        const bool all = flag("all");
        const auto only = has("port") ? need("port") : "";
        if (has("port") && !all) std::ignore = port();
        if (has("after") && need("after").starts_with('+'))
            return list_parked(only, parse_number<std::size_t>(need("after").substr(1)).value_or(0));
        const auto& table = engine_.table();
        Json rows = Json::array();
        Json next;
        const Binding* row = has("after") ? table.next_after(parse_cursor(need("after")))
                                          : table.first_from([](const BindingKey&) { return false; });
        for (std::size_t scanned = 1; row != nullptr && next.is_null();
             row = table.next_after(row->key), ++scanned) {
            const Port& port = engine_.ports().all().at(row->key.port);
            if ((all || row->state != State::init_bind) && (only.empty() || only == port.name))
                rows.push_back(binding_view(*row, port.name, port.segment_name));
            if (rows.size() == rows_per_page || scanned == rows_scanned_per_page) next = cursor_of(row->key);
        }
        if (all && next.is_null()) next = "+0";
        respond_(result({{"rows", std::move(rows)}, {"next", std::move(next)}}));
    }

    /// Adding to a binding that exists adds MACs to it, as a second section in the file does.
    void add_binding() {
        const Port& on = port();
        const BindingKey key{valid(parse_bindable(need("address"))), Method::manual, on.seen_as(vlan()),
                             on.index};
        const Binding* present = engine_.table().find(key);
        Binding binding = present != nullptr ? *present : Binding{};
        bool first = binding.macs.empty();
        binding.key = key;
        binding.service = RowStatus::active;
        if (present == nullptr) binding.created = BootClock::now();
        binding.expires = has("lifetime")
                              ? BootClock::now() + std::chrono::seconds(number("lifetime", 1, INT32_MAX))
                              : never;
        const auto macs = has("mac") ? need("mac") : "any";
        for (const auto mac : split(macs, ",")) valid(allow_mac(binding, mac, std::exchange(first, false)));

        change({PutBinding{binding}},
               [&engine = engine_, binding, name = on.name, segment = on.segment_name] {
                   const Binding* row = engine.table().find(binding.key);
                   return binding_view(row != nullptr ? *row : binding, name, segment);
               });
    }

    void delete_binding() {
        const auto prefix = valid(Prefix::parse(need("address")));
        const auto name = need("port");
        const auto vlan = this->vlan();
        const auto is_meant = [&](const Binding& row) {
            return row.key.prefix == prefix &&
                   (!has("vlan") || vlan == row.key.vlan || vlan == row.link.vlan);
        };
        std::vector<Change> changes;
        Json removed = Json::array();
        for (const auto& [key, entry] : engine_.parking().rows().entries()) {
            if (key.first != name || !is_meant(entry.value.binding)) continue;
            changes.emplace_back(DeleteParked{key});
            removed.push_back(parked_view(entry.value, engine_.parking()));
        }
        const Port* on = changes.empty() ? &port() : engine_.ports().find(name);
        for (const Binding* row : engine_.table().on_any_link(prefix)) {
            if (on == nullptr || row->key.port != on->index || !is_meant(*row)) continue;
            changes.emplace_back(DeleteBinding{row->key});
            removed.push_back(binding_view(*row, on->name, on->segment_name));
        }
        if (changes.empty()) throw BadRequest{to_string(prefix) + " is not bound to " + in_quotes(name)};
        change(changes, [removed] { return removed; });
    }

    /// Each offer is judged by itself, and those that pass are stored together.
    void import_bindings() {
        std::vector<Offer> offers;
        const auto lines = need("rows");
        for (const auto line : split(lines, "\n"))
            if (!line.empty()) offers.push_back(parse_offer(line));
        const auto earlier = has("earlier") ? number("earlier", 0, INT32_MAX) : 0;
        service_.in_turn([offers, earlier, dry_run = flag("dry_run"), &service = service_,
                          respond = respond_] {
            const auto adoption = plan_adoption(offers, earlier, service.engine(), BootClock::now());
            Json verdicts = Json::array();
            for (const auto& verdict : adoption.verdicts)
                verdicts.push_back({{"outcome", to_string(verdict.outcome)}, {"note", verdict.note}});
            if (dry_run || (adoption.plan.manual.empty() && adoption.plan.adoptions.empty()))
                return respond(result(std::move(verdicts)));
            service.commit(adoption.plan, [respond, verdicts](const std::expected<Plan, Rejection>& done) {
                respond(done ? result(verdicts) : error_response(done.error().message));
            });
        });
    }

private:
    /// "ADDRESS PORT MAC,... METHOD VLAN SECONDS|never EARLIER". The method "lease" is DHCP with the server's
    /// own lifetime, which gets the margin of a snooped lease.
    [[nodiscard]] Offer parse_offer(std::string_view line) const {
        const auto parts = words(line);
        if (parts.size() != 7) throw BadRequest{in_quotes(line) + " is not a binding to import"};
        const bool lease = parts[3] == "lease";
        const auto method = lease ? Method::dhcp : parse_method(parts[3]);
        if (!method) throw BadRequest{in_quotes(parts[3]) + " is not a method"};

        Offer offer{{valid(parse_interface_name(parts[1], false)), {}, {}},
                    valid(parse_whole_number(parts[6], 0, INT32_MAX)),
                    !lease && flag("moves")};
        auto& binding = offer.row.binding;
        binding.key = {valid(parse_bindable(parts[0])), *method, valid(Vlan::parse(parts[4])), IfIndex::none};
        bool first = true;
        for (const auto mac : split(parts[2], ","))
            valid(allow_mac(binding, mac, std::exchange(first, false)));
        if (method != Method::manual &&
            (binding.macs.size() != 1 || (method != Method::dhcp && !binding.key.prefix.is_address())))
            throw BadRequest{in_quotes(line) + " is not a binding that can be learned"};
        if (parts[5] != "never")
            binding.expires = BootClock::now() +
                              std::chrono::seconds(valid(parse_whole_number(parts[5], 1, UINT32_MAX))) +
                              (lease ? engine_.policy().timing.max_dhcp_response_time : Duration{});
        return offer;
    }
};

}  // namespace

void list_bindings(const Request& request) {
    BindingRequest(request).list_bindings();
}

void add_binding(const Request& request) {
    BindingRequest(request).add_binding();
}

void delete_binding(const Request& request) {
    BindingRequest(request).delete_binding();
}

void import_bindings(const Request& request) {
    BindingRequest(request).import_bindings();
}

}  // namespace savi::control
