// savictl map-e
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "api/commands/request.hpp"
#include "features/map_e/calc.hpp"
#include "features/map_e/feature.hpp"
#include "util/text.hpp"

namespace savi::map_e {
namespace {

Json rule_view(const Port& port, const Domain& domain, const Rule& rule) {
    Json relays = Json::array();
    for (const auto& relay : domain.relays) relays.push_back(to_string(relay));
    const bool own_psid = rule.ports.length != 0 && rule.ea_psid_length() == 0;
    return {{"interface", printable(port.name)},
            {"role", to_string(domain.role)},
            {"id", std::to_underlying(rule.id)},
            {"ipv6_prefix", to_string(rule.ipv6_prefix)},
            {"ipv4_prefix", to_string(rule.ipv4_prefix)},
            {"ea_length", rule.ea_length},
            {"psid_offset", rule.ports.offset},
            {"psid_length", rule.ports.length},
            {"psid", own_psid ? Json(std::to_underlying(rule.ports.psid)) : Json(nullptr)},
            {"type", to_string(rule.type)},
            {"interface_id", to_string(rule.interface_id)},
            {"br_address", relays},
            {"origin", rule.learned ? "dhcp" : "config"}};
}

void list_rules(const api::Request& request) {
    const auto cursor = request.given("after").value_or("0 0");
    const auto parts = split(cursor, " ");
    const IfIndex first{parse_number<std::uint32_t>(parts.front()).value_or(0)};
    const RuleId after{parse_number<std::uint32_t>(parts.back()).value_or(0)};
    const auto& domains = request.feature<MapE>().domains();
    Json rows = Json::array();
    for (auto entry = domains.lower_bound(first); entry != domains.end(); ++entry) {
        const auto& [index, domain] = *entry;
        for (auto rule = domain->rules.upper_bound(index == first ? after : RuleId{});
             rule != domain->rules.end(); ++rule) {
            rows.push_back(rule_view(request.model().ports().all().at(index), *domain, rule->second));
            if (rows.size() < api::rows_per_page) continue;
            const auto next =
                fmt::format("{} {}", std::to_underlying(index), std::to_underlying(rule->first));
            return request.answer({{"rows", std::move(rows)}, {"next", next}});
        }
    }
    request.answer({{"rows", std::move(rows)}, {"next", nullptr}});
}

void show_counters(const api::Request& request) {
    Json rows = Json::array();
    for (const auto& [index, domain] : request.feature<MapE>().domains()) {
        Json reasons = Json::object();
        for (const auto& each : drop_reasons)
            if (is_map_e(each.reason))
                reasons[std::string(each.name)] =
                    request.service.count({index, Family::ipv6, each.reason}).packets;
        rows.push_back({{"interface", printable(request.model().ports().all().at(index).name)},
                        {"role", to_string(domain->role)},
                        {"invalid_v4", invalid_packets(request.service, index, DropCategory::map_e_ipv4)},
                        {"invalid_v6", invalid_packets(request.service, index, DropCategory::map_e_ipv6)},
                        {"reasons", reasons}});
    }
    request.answer(std::move(rows));
}

void list_violators(const api::Request& request) {
    const auto& feature = request.feature<MapE>();
    Json rows = Json::array();
    for (const auto& sender : feature.senders().worst(request)) {
        const auto ce = feature.ce_at(sender.interface, sender.last_source);
        const bool is_shared = ce && ce->subscriber.ports.length != 0;
        rows.push_back(sender_view(sender, request.model().ports()));
        rows.back().update(
            {{"prefix", to_string(sender.prefix)},
             {"rule", ce ? Json(std::to_underlying(ce->rule.id)) : Json(nullptr)},
             {"ipv4", ce ? Json(to_string(ce->subscriber.ipv4)) : Json(nullptr)},
             {"psid", is_shared ? Json(std::to_underlying(ce->subscriber.ports.psid)) : Json(nullptr)}});
    }
    request.answer(std::move(rows));
}

/// An option of `map-e calc` that describes a rule, and so needs that rule's IPv6 prefix.
api::Option rule_option(std::string name, std::string_view help, std::string_view type = "N") {
    return {.names = std::move(name), .help = help, .type = type, .needs = {"--ipv6-prefix"}};
}

}  // namespace

std::vector<api::Command> MapE::commands() {
    return {
        {"map-e", "MAP-E"},
        {"map-e rules",
         "List the rules in force",
         {{.names = "after", .use = api::Option::Use::socket}},
         list_rules},
        {"map-e counters", "Show the invalid packets on each interface", {}, show_counters},
        {"map-e violators",
         "List the CEs with the most refused packets",
         {Senders::limit_option()},
         list_violators},
        {.name = "map-e calc",
         .help = "Find a subscriber's addresses and ports, with no need of savid",
         .options = {{.names = "address",
                      .help = "An end-user prefix, an IPv6 address, or an IPv4 address",
                      .required = true},
                     {.names = "port,--port", .help = "With a shared IPv4 address, the port", .type = "N"},
                     {.names = "--config", .help = "Take the rules from this file", .type = "FILE"},
                     {.names = "--ipv6-prefix",
                      .help = "The rule's IPv6 prefix",
                      .needs = {"--ipv4-prefix", "--ea-length"},
                      .excludes = {"--config"}},
                     rule_option("--ipv4-prefix", "The rule's IPv4 prefix", ""),
                     rule_option("--ea-length", "The number of EA bits"),
                     rule_option("--psid-offset", "By default 6, or 4 with the draft's interface ID"),
                     rule_option("--psid-length", "If the EA bits hold no PSID"),
                     rule_option("--psid", "If the EA bits hold no PSID"),
                     rule_option("--interface-id", "Its layout", "rfc|draft")},
         .answer_locally = calculate}};
}

}  // namespace savi::map_e
