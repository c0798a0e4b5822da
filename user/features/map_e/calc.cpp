#include "features/map_e/calc.hpp"

#include <nlohmann/json.hpp>

#include "config/config_sections.hpp"
#include "features/config.hpp"
#include "features/map_e/config.hpp"

namespace savi::map_e {
namespace {

template <class Target, class Parse>
void read_option(const api::Arguments& arguments, const std::string& key, Target& target, Parse parse) {
    if (!arguments.contains(key)) return;
    const auto parsed = parse(arguments.at(key));
    if (!parsed) throw api::BadRequest{key + ": " + parsed.error()};
    target = *parsed;
}

Rules rules_of(const api::Arguments& arguments) {
    if (!arguments.contains("ipv6_prefix")) {
        const auto config =
            load_config(arguments.contains("config") ? arguments.at("config") : default_config_file);
        if (!config)
            throw api::BadRequest{config.error() +
                                  "\ngive --config FILE, or --ipv6-prefix, --ipv4-prefix and --ea-length"};
        Rules all;  // an ID is unique only in its section, so these have places of their own
        for (const auto& section : config->feature<Sections>().all)
            for (const auto& [id, rule] : section.domain->rules)
                all[RuleId{static_cast<std::uint32_t>(all.size())}] = rule;
        return all;
    }
    RuleSpec spec{RuleId{1}};
    read_option(arguments, "ipv6_prefix", spec.ipv6_prefix, Prefix::parse);
    read_option(arguments, "ipv4_prefix", spec.ipv4_prefix, Prefix::parse);
    read_option(arguments, "ea_length", spec.ea_length, number<std::uint8_t>(0, UINT8_MAX));
    read_option(arguments, "psid_offset", spec.psid_offset, number<std::uint8_t>(0, UINT8_MAX));
    read_option(arguments, "psid_length", spec.psid_length, number<std::uint8_t>(0, UINT8_MAX));
    read_option(arguments, "psid", spec.psid, number<Psid>(0, UINT16_MAX));
    read_option(arguments, "interface_id", spec.interface_id, parse_interface_id);
    const auto rule = api::valid(Rule::make(spec));
    return {{rule.id, rule}};
}

}  // namespace

Json calculate(const api::Arguments& arguments) {
    Prefix subject;
    std::optional<PortNumber> port;
    read_option(arguments, "address", subject, Prefix::parse);
    read_option(arguments, "port", port, number<PortNumber>(0, UINT16_MAX));
    const auto rules = rules_of(arguments);
    const auto [rule, subscriber] =
        api::valid(subject.family() == Family::ipv6 ? find_subscriber(rules, subject)
                                                    : find_subscriber(rules, subject.address(), port));
    Json ranges = Json::array();
    std::uint32_t ports = 0;
    for (const auto& [first, last] : subscriber.ports.ranges()) {
        ranges.push_back({std::to_underlying(first), std::to_underlying(last)});
        ports += std::to_underlying(last) - std::to_underlying(first) + 1U;
    }
    const bool shared = subscriber.ports.length != 0;
    return {{"rule", std::to_underlying(rule.id)},
            {"end_user_prefix", to_string(subscriber.end_user_prefix)},
            {"ce_address", to_string(subscriber.ce_address)},
            {"ipv4", to_string(subscriber.ipv4)},
            {"psid", shared ? Json(std::to_underlying(subscriber.ports.psid)) : Json(nullptr)},
            {"psid_length", subscriber.ports.length},
            {"psid_offset", subscriber.ports.offset},
            {"ports", ports},
            {"port_ranges", ranges}};
}

}  // namespace savi::map_e
