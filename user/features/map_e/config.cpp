#include "features/map_e/config.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "config/config_sections.hpp"
#include "features/map_e/overlap.hpp"

namespace savi::map_e {
namespace {

Result<NodeRole> node_role(std::string_view text) {
    for (const auto role : {NodeRole::br, NodeRole::ce})
        if (lower_case(trimmed(text)) == to_string(role)) return role;
    return Failure(in_quotes(text) + " is not a role: use 'br' or 'ce'");
}

auto prefix_of(Family family) {
    return [family](std::string_view text) -> Result<Prefix> {
        auto prefix = Prefix::parse(text);
        if (prefix && prefix->family() != family)
            return Failure(in_quotes(text) + " is not " + std::string(to_string(family)));
        return prefix;
    };
}

void read_rule(TomlSection& section, Domain& domain, std::map<Prefix, RuleId>& prefixes) {
    RuleSpec spec;
    spec.id = RuleId{static_cast<std::uint32_t>(domain.rules.size() + 1)};
    section.get("id", spec.id, number<RuleId>(1, UINT32_MAX));
    section.need("ipv6_prefix", spec.ipv6_prefix, prefix_of(Family::ipv6));
    section.need("ipv4_prefix", spec.ipv4_prefix, prefix_of(Family::ipv4));
    section.need("ea_length", spec.ea_length, number<std::uint8_t>(0, UINT8_MAX));
    section.get("psid_offset", spec.psid_offset, number<std::uint8_t>(0, UINT8_MAX));
    section.get("psid_length", spec.psid_length, number<std::uint8_t>(0, UINT8_MAX));
    section.get("psid", spec.psid, number<Psid>(0, UINT16_MAX));
    section.get("type", spec.type, parse_rule_type);
    section.get("interface_id", spec.interface_id, parse_interface_id);
    if (section.has_faults()) return;

    const auto name = fmt::format("rule {} ({})", std::to_underlying(spec.id), to_string(spec.ipv6_prefix));
    const auto rule = Rule::make(spec);
    if (!rule) return section.fault("ea_length", name + ": " + rule.error());
    if (!domain.rules.try_emplace(spec.id, *rule).second)
        return section.fault("id", name + ": another rule has this ID");
    if (const auto [other, is_new] = prefixes.try_emplace(spec.ipv6_prefix, spec.id); !is_new)
        section.fault("ipv6_prefix", fmt::format("{}: rule {} has the same prefix", name,
                                                 std::to_underlying(other->second)));
}

void read_section(TomlSection& section, Sections& config) {
    std::string pattern;
    Domain domain;
    section.need("interface", pattern, parse_interface_glob);
    section.need("role", domain.role, node_role);
    section.get("end_user_prefix", domain.end_user_prefix, prefix_of(Family::ipv6));
    section.values("br_address", [&](std::string_view text) -> Result<> {
        const auto address = prefix_of(Family::ipv6)(text);
        if (!address) return Failure(address.error());
        if (!address->is_address())
            return Failure(in_quotes(text) + " is a prefix, but an address is needed");
        if (domain.relays.size() == max_relays)
            return Failure(fmt::format("more than {} addresses", max_relays));
        domain.relays.push_back(address->address());
        return {};
    });
    std::map<Prefix, RuleId> prefixes;
    section.tables("rule", [&](TomlSection& rule) { read_rule(rule, domain, prefixes); }, max_rules);
    if (section.has_faults()) return;

    if (const auto apart = check_overlaps(domain.rules); !apart) section.fault("rule", apart.error());
    const bool relay = domain.role == NodeRole::br;
    if (relay && domain.relays.empty()) section.fault("br_address", "a border relay needs this key");
    if (relay && domain.rules.empty()) section.fault("rule", "a border relay needs a [[map_e.rule]]");
    if (relay && domain.end_user_prefix) section.fault("end_user_prefix", "only a CE has one");
    const bool has_basic = std::ranges::any_of(
        domain.rules, [](const auto& entry) { return entry.second.type != RuleType::fmr; });
    if (const auto own = domain.own(); !relay && domain.end_user_prefix && has_basic && !own)
        section.fault("end_user_prefix", own.error());
    std::size_t rules = domain.rules.size();
    for (const auto& other : config.all) {
        if (other.pattern == pattern)
            section.fault("interface", in_quotes(pattern) + " has a [[map_e]] section already");
        rules += other.domain->rules.size();
    }
    if (rules > max_rules) section.fault("rule", fmt::format("more than {} rules in all", max_rules));
    config.all.push_back({pattern, std::make_shared<Domain>(std::move(domain))});
}

}  // namespace

void Sections::read(TomlSection& top) {
    top.tables("map_e", [this](TomlSection& section) { read_section(section, *this); }, most_globs);
}

std::shared_ptr<const Domain> Sections::find(const std::string& interface) const {
    for (const auto& section : all)
        if (matches(section.pattern, interface)) return section.domain;
    return nullptr;
}

void Sections::add_checks(const std::string& interface, Checks& checks) const {
    const auto domain = find(interface);
    checks.map_e = domain != nullptr;
    checks.map_e_dhcp = domain && domain->role == NodeRole::ce;
}

void Sections::describe(nlohmann::ordered_json& summary) const {
    auto& rows = summary["map_e"] = nlohmann::ordered_json::array();
    for (const auto& [pattern, domain] : all)
        rows.push_back(
            {{"interface", pattern}, {"role", to_string(domain->role)}, {"rules", domain->rules.size()}});
}

}  // namespace savi::map_e
