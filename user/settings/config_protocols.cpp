// The sections for MAP-E, UDP-Lite and ForCES.
#include <fmt/core.h>

#include <algorithm>

#include "net/text.hpp"
#include "settings/config_sections.hpp"

namespace savi {
namespace {

Result<map_e::NodeRole> node_role(std::string_view text) {
    for (const auto role : {map_e::NodeRole::br, map_e::NodeRole::ce})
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

void read_rule(TomlSection& section, map_e::Domain& domain, std::map<Prefix, map_e::RuleId>& prefixes) {
    map_e::RuleSpec spec;
    spec.id = map_e::RuleId{static_cast<std::uint32_t>(domain.rules.size() + 1)};
    section.get("id", spec.id, number<map_e::RuleId>(1, UINT32_MAX));
    section.need("ipv6_prefix", spec.ipv6_prefix, prefix_of(Family::ipv6));
    section.need("ipv4_prefix", spec.ipv4_prefix, prefix_of(Family::ipv4));
    section.need("ea_length", spec.ea_length, number<std::uint8_t>(0, UINT8_MAX));
    section.get("psid_offset", spec.psid_offset, number<std::uint8_t>(0, UINT8_MAX));
    section.get("psid_length", spec.psid_length, number<std::uint8_t>(0, UINT8_MAX));
    section.get("psid", spec.psid, number<map_e::Psid>(0, UINT16_MAX));
    section.get("type", spec.type, map_e::parse_rule_type);
    section.get("interface_id", spec.interface_id, map_e::parse_interface_id);
    if (section.has_faults()) return;

    const auto name = fmt::format("rule {} ({})", std::to_underlying(spec.id), to_string(spec.ipv6_prefix));
    const auto rule = map_e::Rule::make(spec);
    if (!rule) return section.fault("ea_length", name + ": " + rule.error());
    if (!domain.rules.try_emplace(spec.id, *rule).second)
        return section.fault("id", name + ": another rule has this ID");
    if (const auto [other, is_new] = prefixes.try_emplace(spec.ipv6_prefix, spec.id); !is_new)
        section.fault("ipv6_prefix", fmt::format("{}: rule {} has the same prefix", name,
                                                 std::to_underlying(other->second)));
}

Result<udplite::Coverage> coverage(std::string_view text) {
    const auto word = lower_case(trimmed(text));
    if (word == "full" || word == "0") return udplite::Coverage::full;
    const auto octets = number<udplite::Coverage>(8, UINT16_MAX)(text);
    return octets ? octets : Failure(octets.error() + ", or 'full'");
}

Result<forces::Notifications> notifications(std::string_view text) {
    const auto word = lower_case(trimmed(text));
    if (word == "plain") return forces::Notifications::plain;
    if (word == "stats") return forces::Notifications::stats;
    if (word == "none") return forces::Notifications::none;
    return Failure(in_quotes(text) + " is not one of 'plain', 'stats' and 'none'");
}

}  // namespace

void read_map_e(TomlSection& section, Config& config) {
    std::string pattern;
    map_e::Domain domain;
    section.need("interface", pattern, name_or_glob);
    section.need("role", domain.role, node_role);
    section.get("end_user_prefix", domain.end_user_prefix, prefix_of(Family::ipv6));
    section.values("br_address", [&](std::string_view text) -> Result<> {
        const auto address = prefix_of(Family::ipv6)(text);
        if (!address) return Failure(address.error());
        if (!address->is_address())
            return Failure(in_quotes(text) + " is a prefix, but an address is needed");
        if (domain.relays.size() == map_e::max_relays)
            return Failure(fmt::format("more than {} addresses", map_e::max_relays));
        domain.relays.push_back(address->address());
        return {};
    });
    std::map<Prefix, map_e::RuleId> prefixes;
    section.tables("rule", [&](TomlSection& rule) { read_rule(rule, domain, prefixes); });
    if (section.has_faults()) return;

    const bool relay = domain.role == map_e::NodeRole::br;
    if (relay && domain.relays.empty()) section.fault("br_address", "a border relay needs this key");
    if (relay && domain.rules.empty()) section.fault("rule", "a border relay needs a [[map_e.rule]]");
    if (relay && domain.end_user_prefix) section.fault("end_user_prefix", "only a CE has one");
    const bool has_basic = std::ranges::any_of(
        domain.rules, [](const auto& entry) { return entry.second.type != map_e::RuleType::fmr; });
    if (const auto own = domain.own(); !relay && domain.end_user_prefix && has_basic && !own)
        section.fault("end_user_prefix", own.error());
    std::size_t rules = domain.rules.size();
    for (const auto& other : config.map_e) {
        if (other.pattern == pattern)
            section.fault("interface", in_quotes(pattern) + " has a [[map_e]] section already");
        rules += other.domain->rules.size();
    }
    if (rules > map_e::max_rules)
        section.fault("rule", fmt::format("more than {} rules in all", map_e::max_rules));
    config.map_e.push_back({pattern, std::make_shared<map_e::Domain>(std::move(domain))});
}

void read_udplite(TomlSection& section, Config& config) {
    read_names(section, "interfaces", config.udplite.interfaces);
    section.tables("minimum", [&](TomlSection& entry) {
        PortNumber port{};
        udplite::Coverage least{};
        entry.need("port", port, number<PortNumber>(1, UINT16_MAX));
        entry.need("coverage", least, coverage);
        if (!config.udplite.minimum.try_emplace(port, least).second && !entry.has_faults())
            entry.fault("port", "it has a minimum already");
    });
    if (config.udplite.minimum.size() > UdpLiteSection::max_minimums)
        section.fault("minimum", fmt::format("more than {} ports", UdpLiteSection::max_minimums));
}

void read_forces(TomlSection& section, Config& config) {
    auto& options = config.forces.options;
    read_names(section, "interfaces", config.forces.interfaces);
    section.get("max_associations", options.max_associations, number(1, 16384));
    section.get("silence", options.silence, span_of(std::chrono::seconds(1), 0, 31 * 86400));
    section.get("notifications", options.notifications, notifications);
    if (options.silence == Duration{}) options.silence = forever;
}

}  // namespace savi
