// MAP-E-MIB (RFC 8389).
#include "features/map_e/feature.hpp"

namespace savi::mib {
namespace {

constexpr std::array<SubId, 7> map_e_root{1, 3, 6, 1, 2, 1, 242};

enum class RuleColumn : std::uint8_t {
    ipv6_prefix = 2,
    ipv6_length,
    ipv4_prefix,
    ipv4_length,
    relay,
    psid,
    psid_length,
    offset,
    ea_length,
    type
};

/// On a customer edge, its own basic rule shows the PSID that it has.
map_e::Psid psid_of(const map_e::Domain& domain, const map_e::Rule& rule) {
    if (!domain.end_user_prefix || !rule.ipv6_prefix.contains(*domain.end_user_prefix))
        return rule.ports.psid;
    const auto own = domain.own();
    return own && own->rule.id == rule.id ? own->subscriber.ports.psid : rule.ports.psid;
}

Value rule_cell(const map_e::Domain& domain, const map_e::Rule& rule, RuleColumn column) {
    switch (column) {
        case RuleColumn::ipv6_prefix: return octets(rule.ipv6_prefix.address().bytes());
        case RuleColumn::ipv6_length: return Unsigned32{rule.ipv6_prefix.length()};
        case RuleColumn::ipv4_prefix: return octets(rule.ipv4_prefix.address().bytes());
        case RuleColumn::ipv4_length: return Unsigned32{rule.ipv4_prefix.length()};
        case RuleColumn::relay:
            if (rule.relay) return octets(rule.relay->bytes());
            return domain.relays.empty() ? Bytes(16) : octets(domain.relays.front().bytes());
        case RuleColumn::psid: return Writer().u16(std::to_underlying(psid_of(domain, rule))).done();
        case RuleColumn::psid_length: return Unsigned32{rule.ports.length};
        case RuleColumn::offset: return Unsigned32{rule.ports.offset};
        case RuleColumn::ea_length: return Unsigned32{rule.ea_length};
        case RuleColumn::type: break;
    }
    return Integer{std::to_underlying(rule.type)};
}

std::optional<Row> seek_rule(const map_e::Domains& domains, OidView from) {
    for (auto entry = seek_key(domains, from.first(std::min<std::size_t>(from.size(), 1)));
         entry != domains.end(); ++entry) {
        const auto interface = std::to_underlying(entry->first);
        const map_e::Domain& domain = *entry->second;
        const auto rule = seek_key(domain.rules, within(from, Oid{interface}).value_or(OidView()));
        if (rule == domain.rules.end()) continue;
        return Row{{interface, std::to_underlying(rule->first)}, [&domain, rule](SubId column) {
                       return rule_cell(domain, rule->second, static_cast<RuleColumn>(column));
                   }};
    }
    return std::nullopt;
}

std::optional<Row> seek_checks(const Service& service, const map_e::Domains& domains, OidView from) {
    const auto entry = seek_key(domains, from);
    if (entry == domains.end()) return std::nullopt;
    return Row{{std::to_underlying(entry->first)}, [&service, port = entry->first](SubId column) {
                   const auto category = column == 1 ? DropCategory::map_e_ipv4 : DropCategory::map_e_ipv6;
                   return Counter64{map_e::invalid_packets(service, port, category)};
               }};
}

}  // namespace
}  // namespace savi::mib

savi::mib::Module savi::map_e::MapE::standard_mib() {
    using namespace mib;
    const auto rules = [this](OidView from) { return seek_rule(domains_, from); };
    const auto checks = [this](OidView from) { return seek_checks(context_.service, domains_, from); };
    return {"MAP-E-MIB",
            Oid(map_e_root.begin(), map_e_root.end()),
            {{join(map_e_root, {1, 1, 1, 1}), 2, 11, rules}, {join(map_e_root, {1, 2, 1, 1}), 1, 2, checks}}};
}
