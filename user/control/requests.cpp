#include "control/requests.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "control/views.hpp"
#include "net/text.hpp"

namespace savi::control {
namespace {

using Respond = std::function<void(Response)>;

/// A long list goes out in pages, so that learning goes on between them.
constexpr std::size_t rows_per_page = 32;
constexpr std::size_t rows_scanned_per_page = 512;

struct BadRequest {
    std::string message;
};

template <class T>
T valid(Result<T> parsed) {
    if (!parsed) throw BadRequest{parsed.error()};
    if constexpr (!std::is_void_v<T>) return *std::move(parsed);
}

Response response_of(const char* field, Json value) {
    Json message;
    message[field] = std::move(value);
    return {message.dump(-1, ' ', false, Json::error_handler_t::replace)};
}

Response result(Json value) {
    return response_of("result", std::move(value));
}

/// One request. Every argument is a string, as the user typed it.
class Request {
public:
    Request(const Json& message, Service& service, const Respond& respond)
        : message_(message), service_(service), engine_(service.engine()), respond_(respond) {}

    void run() {
        const auto command = need("command");
        if (command == "status") return respond_(result(status_view(service_)));
        if (command == "counters")
            return respond_(result(counters_view(service_, has("port") ? &port() : nullptr)));
        if (command == "prefix list") return respond_(result(on_link_view(service_)));
        if (command == "method list") return respond_(result(methods_view(service_)));
        if (command == "port show") return respond_(result(port_view(service_, port())));
        if (command == "port list") return list_ports();
        if (command == "port set") return set_port();
        if (command == "method set") return set_method();
        if (command == "binding list") return list_bindings();
        if (command == "binding add") return add_binding();
        if (command == "binding del") return delete_binding();
        if (command == "map-e rules") return list_rules();
        if (command == "map-e counters") return respond_(result(map_e_counters_view(service_)));
        if (command == "udplite counters") return respond_(result(udplite_counters_view(service_)));
        if (command == "udplite endpoints") return respond_(result(udplite_endpoints_view(service_)));
        if (command == "forces associations") return respond_(result(forces_view(service_)));
        if (command == "reload") return reload();
        if (command == "detach") return detach();
        throw BadRequest{in_quotes(command) + " is not a command of this savid"};
    }

private:
    [[nodiscard]] bool has(std::string_view key) const { return message_.contains(std::string(key)); }

    [[nodiscard]] std::string need(std::string_view key) const {
        const auto found = message_.find(std::string(key));
        if (found == message_.end() || !found->is_string())
            throw BadRequest{fmt::format("the request needs '{}', as a string", key)};
        return found->get<std::string>();
    }

    [[nodiscard]] bool flag(std::string_view key) const { return has(key) && valid(parse_flag(need(key))); }

    [[nodiscard]] std::uint32_t number(std::string_view key, std::uint32_t least, std::uint32_t most) const {
        const auto parsed = parse_whole_number(need(key), least, most);
        if (!parsed) throw BadRequest{fmt::format("{}: {}", key, parsed.error())};
        return *parsed;
    }

    [[nodiscard]] std::optional<Family> family() const {
        if (!has("family")) return std::nullopt;
        for (const auto each : families)
            if (lower_case(need("family")) == to_string(each)) return each;
        throw BadRequest{in_quotes(need("family")) + " is not an IP version: use ipv4 or ipv6"};
    }

    [[nodiscard]] Vlan vlan() const { return has("vlan") ? valid(Vlan::parse(need("vlan"))) : Vlan{}; }

    [[nodiscard]] const Port& port() const {
        const auto name = need("port");
        if (const Port* found = engine_.ports().find(name); found != nullptr && found->is_checked())
            return *found;
        std::vector<std::string_view> names;
        for (const auto& [index, other] : engine_.ports().all())
            if (other.is_checked()) names.emplace_back(other.name);
        const auto near = nearest(name, names);
        throw BadRequest{in_quotes(name) + " is not a port that savid guards" +
                         (near ? "; did you mean " + in_quotes(*near) + "?" : "")};
    }

    void change(const std::vector<Change>& changes, std::function<Json()> view) {
        service_.change(changes, [respond = respond_,
                                  view = std::move(view)](const std::expected<Plan, Rejection>& done) {
            respond(done ? result(view()) : error_response(done.error().message));
        });
    }

    void list_ports() {
        const IfIndex after{has("after") ? number("after", 0, UINT32_MAX) : 0};
        Json page{{"rows", Json::array()}, {"next", nullptr}};
        const auto& ports = engine_.ports().all();
        for (auto entry = ports.upper_bound(after); entry != ports.end() && page["next"].is_null(); ++entry) {
            if (entry->second.is_checked()) page["rows"].push_back(port_view(service_, entry->second));
            if (page["rows"].size() == rows_per_page / 8)
                page["next"] = std::to_string(std::to_underlying(entry->first));
        }
        respond_(result(std::move(page)));
    }

    void set_port() {
        SetPort set{need("port"), {}, flag("reset")};
        for (const auto& info : port_settings) {
            if (!has(info.name)) continue;
            const auto value = parse_setting(info, need(info.name));
            if (!value) throw BadRequest{fmt::format("{}: {}", info.name, value.error())};
            set.values.set(info.setting, family(), *value);
        }
        if (!set.reset) std::ignore = port();
        change({set}, [&service = service_, name = set.port] {
            const Port* port = service.engine().ports().find(name);
            return port != nullptr ? port_view(service, *port) : Json(nullptr);
        });
    }

    void set_method() {
        const auto method = parse_method(need("method"));
        MethodOverride values;
        if (has("enabled")) values.enabled = flag("enabled");
        if (has("rank")) values.rank = static_cast<std::uint8_t>(number("rank", 1, 255));
        std::vector<Change> changes;
        for (const auto each : families)
            if (method && family().value_or(each) == each && is_available(each, *method))
                changes.emplace_back(SetMethod{each, *method, values, flag("reset")});
        if (changes.empty())
            throw BadRequest{in_quotes(need("method")) +
                             " is not a method here: use manual or dhcp, and for IPv6 also slaac or send"};
        change(changes, [&service = service_] { return methods_view(service); });
    }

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
        for (; entry != parked.end() && rows.size() < 8 * rows_per_page; ++entry, ++skipped)
            if (only.empty() || only == entry->first.first) rows.push_back(parked_view(entry->second.value));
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
            removed.push_back(parked_view(entry.value));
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

    void list_rules() {
        const auto cursor = has("after") ? need("after") : "0 0";
        const auto parts = split(cursor, " ");
        const IfIndex first{parse_number<std::uint32_t>(parts.front()).value_or(0)};
        const map_e::RuleId after{parse_number<std::uint32_t>(parts.back()).value_or(0)};
        Json rows = Json::array();
        for (auto entry = service_.map_e().lower_bound(first); entry != service_.map_e().end(); ++entry) {
            const auto& [index, domain] = *entry;
            for (auto rule = domain->rules.upper_bound(index == first ? after : map_e::RuleId{});
                 rule != domain->rules.end(); ++rule) {
                rows.push_back(rule_view(engine_.ports().all().at(index), *domain, rule->second));
                if (rows.size() < rows_per_page) continue;
                const auto next =
                    fmt::format("{} {}", std::to_underlying(index), std::to_underlying(rule->first));
                return respond_(result({{"rows", std::move(rows)}, {"next", next}}));
            }
        }
        respond_(result({{"rows", std::move(rows)}, {"next", nullptr}}));
    }

    void reload() {
        service_.reload([respond = respond_, &service = service_](const Result<>& done) {
            respond(done ? result({{"reloaded", true}, {"warnings", service.settings().config.warnings}})
                         : error_response(done.error()));
        });
    }

    void detach() {
        valid(service_.detach());
        auto response = result({{"detached", true}});
        response.last = true;
        respond_(std::move(response));
    }

    const Json& message_;
    Service& service_;
    const Engine& engine_;
    const Respond& respond_;
};

}  // namespace

Response error_response(std::string_view message) {
    return response_of("error", message);
}

void handle_request(std::string_view line, Service& service, const Respond& respond) try {
    // Requests are flat. To refuse depth while parsing keeps a nest of brackets from costing anything.
    const auto flat = [](int depth, Json::parse_event_t /*event*/, Json& /*parsed*/) {
        if (depth > 1) throw BadRequest{"a request is one JSON object of strings"};
        return true;
    };
    const auto message = Json::parse(line, flat, false);
    if (!message.is_object()) throw BadRequest{"a request is one JSON object on one line"};
    Request(message, service, respond).run();
} catch (const BadRequest& bad) {
    respond(error_response(bad.message));
}

}  // namespace savi::control
