#include "control/requests.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "control/request.hpp"
#include "net/text.hpp"

namespace savi::control {
namespace {

class Dispatch : Request {
public:
    using Request::Request;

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
        if (command == "binding list") return list_bindings(*this);
        if (command == "binding add") return add_binding(*this);
        if (command == "binding del") return delete_binding(*this);
        if (command == "binding import") return import_bindings(*this);
        if (command == "drops") return list_drops();
        if (command == "history") return find_history();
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
    void list_ports() {
        const IfIndex after{has("after") ? number("after", 0, UINT32_MAX) : 0};
        Json page{{"rows", Json::array()}, {"next", nullptr}};
        const auto& ports = engine_.ports().all();
        for (auto entry = ports.upper_bound(after); entry != ports.end() && page["next"].is_null(); ++entry) {
            if (entry->second.is_checked()) page["rows"].push_back(port_view(service_, entry->second));
            if (page["rows"].size() == rows_per_page / 4)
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

    /// The cursor is always given, so that a client can come back for what is new.
    void list_drops() {
        const auto& samples = service_.drop_log().samples();
        const auto after = parse_number<std::uint64_t>(has("after") ? need("after") : "0");
        if (!after) throw BadRequest{"'after' is not a cursor that savid gave"};
        const auto only = has("port") ? std::optional(need("port")) : std::nullopt;
        const auto is_meant = [&](const auto& entry) {
            return only.value_or(entry.second.port) == entry.second.port;
        };
        if (only && *after == 0 && std::ranges::none_of(samples, is_meant)) std::ignore = port();

        Json rows = Json::array();
        DropLog::Serial cursor{*after};
        auto entry = samples.upper_bound(cursor);
        for (; entry != samples.end() && rows.size() < rows_per_page / 2; cursor = entry++->first)
            if (is_meant(*entry)) rows.push_back(drop_view(entry->first, entry->second));
        const auto text = std::to_string(std::to_underlying(cursor));
        respond_(result({{"rows", std::move(rows)},
                         {"next", entry != samples.end() ? Json(text) : Json(nullptr)},
                         {"cursor", text}}));
    }

    void find_history() {
        HistoryQuery query;
        if (has("address")) query.prefix = valid(Prefix::parse(need("address")));
        if (has("mac")) query.mac = valid(MacAddress::parse(need("mac")));
        if (has("port")) query.port = need("port");
        if (has("first"))
            query.during = {valid(parse_epoch(need("first"))), valid(parse_epoch(need("last")))};
        const std::size_t limit = has("limit") ? number("limit", 1, 10000) : query.most;
        query.most = limit + 1;
        service_.find_history(
            std::move(query), [respond = respond_, limit](const Result<std::vector<Tenure>>& found) {
                if (!found) return respond(error_response(found.error()));
                Json rows = Json::array();
                for (auto i = std::min(limit, found->size()); i-- > 0;)
                    rows.push_back(tenure_view(found->at(i)));
                respond(result({{"rows", std::move(rows)}, {"more", found->size() > limit}}));
            });
    }

    void reload() {
        service_.reload([respond = respond_, &service = service_](const Result<>& done) {
            respond(done ? result({{"reloaded", true},
                                   {"ports_in_other_mode", ports_in_other_mode(service)},
                                   {"warnings", service.settings().config.warnings}})
                         : error_response(done.error()));
        });
    }

    void detach() {
        valid(service_.detach());
        auto response = result({{"detached", true}});
        response.last = true;
        respond_(std::move(response));
    }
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
    Dispatch(message, service, respond).run();
} catch (const BadRequest& bad) {
    respond(error_response(bad.message));
}

}  // namespace savi::control
