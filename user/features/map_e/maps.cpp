#include "features/map_e/maps.hpp"

#include <algorithm>

#include "kernel/maps/layout.hpp"

namespace savi {
namespace {

static_assert(map_e::max_relays == SAVI_MAX_RELAYS);
static_assert(2 * map_e::max_rules < SAVI_MAX_MAP_E_RULES);

savi_ipv4 octets_of(const Prefix& ipv4) {
    savi_ipv4 result{};
    std::ranges::copy(ipv4.address().bytes(), std::begin(result.octets));
    return result;
}

savi_rule value_of(const map_e::Rule& rule) {
    return {.id = std::to_underlying(rule.id),
            .ipv4_prefix = octets_of(rule.ipv4_prefix),
            .psid = std::to_underlying(rule.ports.psid),
            .ea_shift = static_cast<__u8>(128 - rule.end_user_length()),
            .ea_length = rule.ea_length,
            .ea_psid_length = rule.ea_psid_length(),
            .ipv4_length = rule.ipv4_length(),
            .psid_length = rule.ports.length,
            .psid_offset = rule.ports.offset,
            .forwarding = rule.forwards(),
            .draft_interface_id = rule.interface_id == map_e::InterfaceId::draft,
            .ipv4_prefix_length = rule.ipv4_prefix.length()};
}

savi_domain value_of(const map_e::Domain& domain) {
    savi_domain result{};
    for (const auto& relay : domain.relays) result.relays[result.relay_count++] = layout::ip(relay);
    if (domain.role == map_e::NodeRole::br) return result;
    const auto own = domain.own().value().subscriber;
    const auto& ports = own.ports;
    result.customer_edge = 1;
    result.own_address = layout::ip(own.ce_address);
    result.own_ipv4 = octets_of(own.ipv4);
    result.own_ipv4_mask = octets_of({IpAddress(Family::ipv4, Bytes(4, UINT8_MAX)), own.ipv4.length()});
    result.own_ports = {static_cast<__u16>(((1U << ports.length) - 1) << ports.free_bits()),
                        static_cast<__u16>(std::to_underlying(ports.psid) << ports.free_bits()),
                        std::to_underlying(ports.ranges().front().first)};
    return result;
}

}  // namespace

MapEMaps::MapEMaps(const Programs& programs)
    : domains_(programs.map(MapName::map_e_domains)), rules_(programs.map(MapName::map_e_rules)) {}

Result<MapEMaps::RuleSet> MapEMaps::rule_set_of(const std::shared_ptr<const map_e::Domain>& domain) {
    if (const auto known = sets_.find(domain); known != sets_.end()) return known->second;
    last_set_ = RuleSet{std::to_underlying(last_set_) + 1};
    for (const auto& [id, rule] : domain->rules) {
        if (domain->role == map_e::NodeRole::ce && !rule.forwards()) continue;
        const savi_rule_key key{__u32{SAVI_RULE_KEY_BITS} + rule.ipv6_prefix.length(),
                                std::to_underlying(last_set_), layout::ip(rule.ipv6_prefix.address())};
        if (!rules_.put(key, value_of(rule)))
            return Failure("the kernel did not take the MAP-E rules: " + error_text());
    }
    return sets_[domain] = last_set_;
}

Result<> MapEMaps::install(const map_e::Domains& domains) {
    collect_garbage();
    std::set<IfIndex> guarded;
    for (const auto& [index, domain] : domains) {
        if (!domain->is_complete()) continue;
        const auto set = rule_set_of(domain);
        if (!set) return Failure(set.error());
        auto value = value_of(*domain);
        value.rule_set = std::to_underlying(*set);
        if (!domains_.put(index, value))
            return Failure("the kernel did not take a MAP-E domain: " + error_text());
        guarded.insert(index);
    }
    for (const auto index : domains_.keys())
        if (!guarded.contains(index)) domains_.erase(index);
    return {};
}

std::optional<map_e::RuleId> MapEMaps::rule_of(IfIndex interface, const IpAddress& source) const {
    const auto domain = domains_.find(interface);
    const auto rule =
        domain ? rules_.find({SAVI_RULE_KEY_BITS + 128, domain->rule_set, layout::ip(source)}) : std::nullopt;
    return rule ? std::optional(map_e::RuleId{rule->id}) : std::nullopt;
}

void MapEMaps::collect_garbage() {
    std::set<RuleSet> used;
    domains_.scan([&](IfIndex, const savi_domain& domain) { used.insert(RuleSet{domain.rule_set}); });
    std::erase_if(sets_, [&](const auto& entry) { return !used.contains(entry.second); });
    for (const auto& key : rules_.keys())
        if (!used.contains(RuleSet{key.rule_set})) rules_.erase(key);
}

}  // namespace savi
