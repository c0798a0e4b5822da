#include "features/map_e/calc.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "config/config_sections.hpp"
#include "features/all.hpp"
#include "features/map_e/config.hpp"

namespace savi::map_e {
namespace {

/// Reads options, and keeps the first fault.
struct OptionReader {
    const api::Arguments& arguments;
    std::string fault;

    template <class Target, class Parse>
    void get(const std::string& key, Target& target, Parse parse) {
        const auto given = arguments.find(key);
        if (given == arguments.end()) return;
        if (const auto parsed = parse(given->second))
            target = *parsed;
        else if (fault.empty())
            fault = key + ": " + parsed.error();
    }
};

Result<Rules> rules_of(const api::Arguments& arguments) {
    if (!arguments.contains("ipv6_prefix")) {
        const auto config =
            load_config(arguments.contains("config") ? arguments.at("config") : default_config_file);
        if (!config)
            return Failure(config.error() +
                           "\ngive --config FILE, or --ipv6-prefix, --ipv4-prefix and --ea-length");
        Rules all;  // an ID is unique only in its section, so these have places of their own
        for (const auto& section : config->feature<Sections>().all)
            for (const auto& [id, rule] : section.domain->rules)
                all[RuleId{static_cast<std::uint32_t>(all.size())}] = rule;
        return all;
    }
    RuleSpec spec{RuleId{1}};
    OptionReader options{arguments, {}};
    options.get("ipv6_prefix", spec.ipv6_prefix, Prefix::parse);
    options.get("ipv4_prefix", spec.ipv4_prefix, Prefix::parse);
    options.get("ea_length", spec.ea_length, number<std::uint8_t>(0, UINT8_MAX));
    options.get("psid_offset", spec.psid_offset, number<std::uint8_t>(0, UINT8_MAX));
    options.get("psid_length", spec.psid_length, number<std::uint8_t>(0, UINT8_MAX));
    options.get("psid", spec.psid, number<Psid>(0, UINT16_MAX));
    options.get("interface_id", spec.interface_id, parse_interface_id);
    const auto rule = options.fault.empty() ? Rule::make(spec) : Failure(options.fault);
    if (!rule) return Failure(rule.error());
    return Rules{{rule->id, *rule}};
}

}  // namespace

Result<Json> calculate(const api::Arguments& arguments) {
    Prefix subject;
    std::optional<PortNumber> port;
    OptionReader options{arguments, {}};
    options.get("address", subject, Prefix::parse);
    options.get("port", port, number<PortNumber>(0, UINT16_MAX));
    const auto rules = options.fault.empty() ? rules_of(arguments) : Failure(options.fault);
    if (!rules) return Failure(rules.error());
    const auto match = subject.family() == Family::ipv6 ? find_subscriber(*rules, subject)
                                                        : find_subscriber(*rules, subject.address(), port);
    if (!match) return Failure(match.error());

    const auto& [rule, subscriber] = *match;
    Json ranges = Json::array();
    std::uint32_t ports = 0;
    for (const auto& [first, last] : subscriber.ports.ranges()) {
        ranges.push_back({std::to_underlying(first), std::to_underlying(last)});
        ports += std::to_underlying(last) - std::to_underlying(first) + 1U;
    }
    const bool shared = subscriber.ports.length != 0;
    return Result<Json>(std::in_place, Json{{"rule", std::to_underlying(rule.id)},
                                            {"end_user_prefix", to_string(subscriber.end_user_prefix)},
                                            {"ce_address", to_string(subscriber.ce_address)},
                                            {"ipv4", to_string(subscriber.ipv4)},
                                            {"psid", shared ? Json(std::to_underlying(subscriber.ports.psid))
                                                            : Json(nullptr)},
                                            {"psid_length", subscriber.ports.length},
                                            {"psid_offset", subscriber.ports.offset},
                                            {"ports", ports},
                                            {"port_ranges", ranges}});
}

void print_calculation(const Json& answer) {
    const auto line = [](std::string_view name, const std::string& value) {
        fmt::print("{:17}{}\n", name, value);
    };
    const auto count = [&](const char* key) { return answer.at(key).get<unsigned>(); };
    line("end-user prefix", answer.at("end_user_prefix"));
    line("CE address", answer.at("ce_address"));
    line("IPv4", answer.at("ipv4"));
    if (answer.at("psid").is_null()) return line("ports", "all: the address is not shared");
    line("PSID", fmt::format("{0:#x} ({0}), {1} bits at offset {2}", count("psid"), count("psid_length"),
                             count("psid_offset")));
    const auto& ranges = answer.at("port_ranges");
    line("ports", fmt::format("{} in {} ranges", count("ports"), ranges.size()));
    std::string text;
    for (std::size_t i = 0; i < ranges.size(); ++i) {
        text += fmt::format("{}{}-{}", text.empty() ? "" : " ", ranges[i][0].get<unsigned>(),
                            ranges[i][1].get<unsigned>());
        if (i % 7 == 6 || i + 1 == ranges.size()) line("", std::exchange(text, {}));
    }
}

}  // namespace savi::map_e
