#include "features/map_e/provisioning.hpp"

#include <algorithm>
#include "features/map_e/overlap.hpp"

namespace savi::map_e {
namespace {

enum class Option : std::uint16_t {
    rule = 89,
    relay = 90,
    default_mapping = 91,
    binding = 92,
    port_parameters = 93
};

constexpr Duration reply_time = std::chrono::seconds(120);
/// RFC 8415's IRT_DEFAULT, for a reply that leases nothing.
constexpr Duration information_lifetime = std::chrono::hours(24);
constexpr std::size_t most_requests = 1024;

/// Section 4.5. Servers send it with a PSID of zero merely to give the offset, so where the EA bits hold a
/// PSID, that one counts: it is the one that the relay goes by.
bool read_port_parameters(RuleSpec& spec, Reader value) {
    spec.psid_offset = value.u8();
    const auto length = value.u8();
    const unsigned left_aligned = value.u16();
    if (!value.ok() || length > 16) return false;
    if (length != 0 && spec.ipv4_prefix.length() + spec.ea_length == 32) {
        spec.psid_length = length;
        spec.psid = Psid{static_cast<std::uint16_t>(left_aligned >> (16U - length))};
    }
    return true;
}

Result<Rule> decode_rule(Reader value) {
    RuleSpec spec;
    spec.type = (value.u8() & 1U) != 0 ? RuleType::both : RuleType::bmr;
    spec.ea_length = value.u8();
    const auto ipv4_length = value.u8();
    spec.ipv4_prefix = {value.ipv4(), ipv4_length};
    const auto ipv6_length = value.u8();
    spec.ipv6_prefix = {IpAddress(Family::ipv6, value.take((ipv6_length + 7U) / 8)), ipv6_length};
    const bool whole = for_each_dhcp6_option<Option>(value, [&](Option code, const Reader& parameters) {
        return code != Option::port_parameters || read_port_parameters(spec, parameters);
    });
    if (!whole || ipv4_length > 32 || ipv6_length > 128)
        return Failure("a rule is cut short, or has a length out of range");
    auto rule = Rule::make(spec);
    if (!rule) return Failure("the rule for " + to_string(spec.ipv6_prefix) + ": " + rule.error());
    rule->learned = true;
    return rule;
}

}  // namespace

Result<Container> decode_container(ByteView content) {
    Container container;
    std::string fault = "it is cut short";
    const bool whole = for_each_dhcp6_option<Option>(Reader(content), [&](Option code, Reader value) {
        if (code == Option::relay) container.relays.push_back(value.ipv6());
        if (code == Option::default_mapping || code == Option::binding) {
            fault = "it holds an option of another mechanism";
            return false;
        }
        if (code != Option::rule) return value.ok();
        const auto rule = decode_rule(value);
        if (rule)
            container.rules.push_back(*rule);
        else
            fault = rule.error();
        return rule.has_value();
    });
    if (!whole) return Failure(fault);
    if (container.rules.empty() || container.relays.empty()) return Failure("it needs a rule and a relay");
    for (auto& rule : container.rules) rule.relay = container.relays.front();
    return container;
}

Result<Domain> provisioned(Domain configured, const Provision& provision) {
    auto& rules = configured.rules;
    auto& relays = configured.relays;
    std::set<Prefix> taken;
    for (const auto& [id, rule] : rules) taken.insert(rule.ipv6_prefix);
    if (!configured.end_user_prefix) configured.end_user_prefix = provision.end_user_prefix;
    std::uint32_t next_id = 1;
    for (const auto& content : provision.containers) {
        auto container = decode_container(content).value_or(Container{});
        for (const auto& relay : container.relays)
            if (relays.size() < max_relays && std::ranges::find(relays, relay) == relays.end())
                relays.push_back(relay);
        for (auto& rule : container.rules) {
            if (!taken.insert(rule.ipv6_prefix).second) continue;
            while (rules.contains(RuleId{next_id})) ++next_id;
            rule.id = RuleId{next_id};
            rules[rule.id] = rule;
        }
    }
    if (const auto apart = check_overlaps(rules); !apart) return Failure(apart.error());
    return configured;
}

void Provisioning::on_request(const std::string& interface, const DhcpMessage& message, Time seen) {
    if (message.kind == DhcpKind::release) return end_if_named(interface, message.leases);
    asked_.erase_due(seen);
    if (const auto oldest = asked_.first_due(never); oldest && asked_.entries().size() >= most_requests)
        asked_.erase(*oldest);
    if (message.kind != DhcpKind::discover)
        asked_.put({interface, message.transaction, message.client}, {}, seen + reply_time);
}

void Provisioning::end_if_named(const std::string& interface, const std::vector<Lease>& leases) {
    const auto found = provisions_.find(interface);
    if (found != provisions_.end() && std::ranges::any_of(leases, [&](const Lease& lease) {
            return lease.lifetime == Duration{} && lease.prefix == found->second.end_user_prefix;
        }))
        provisions_.erase(found);
}

Result<> Provisioning::on_reply(const std::string& interface, const Domain& configured,
                                const DhcpMessage& message, Time seen) {
    asked_.erase_due(seen);
    if (message.kind != DhcpKind::reply || !message.success || message.ambiguous ||
        asked_.find({interface, message.transaction, message.client}) == nullptr)
        return {};
    end_if_named(interface, message.leases);

    Result<> outcome;
    Provision provision;
    for (const auto& content : message.map_e_containers) {
        if (const auto container = decode_container(content))
            provision.containers.push_back(content);
        else
            outcome = Failure(container.error());
    }
    if (provision.containers.empty()) return outcome;

    // The rules last as long as the prefix that they map, or with a configured prefix as long as any lease.
    auto leases = message.leases;
    std::erase_if(leases, [](const Lease& lease) { return lease.lifetime == Duration{}; });
    std::ranges::sort(leases, std::greater(), &Lease::lifetime);
    if (configured.end_user_prefix)
        leases = {
            {*configured.end_user_prefix, leases.empty() ? information_lifetime : leases.front().lifetime}};
    std::string fault;
    for (const auto& lease : leases) {
        if (lease.prefix.is_address() && !configured.end_user_prefix) continue;
        provision.end_user_prefix = lease.prefix;
        provision.expires = after(seen, lease.lifetime);
        const auto domain = provisioned(configured, provision);
        if (!domain) return Failure(domain.error());
        const auto own = domain->own();
        if (own) {
            provisions_[interface] = std::move(provision);
            return outcome;
        }
        fault = own.error();
    }
    return fault.empty() ? outcome : Failure(fault);
}

void Provisioning::advance(Time now) {
    std::erase_if(provisions_, [&](const auto& entry) { return entry.second.expires <= now; });
}

Time Provisioning::next_due() const {
    Time due = never;
    for (const auto& [interface, provision] : provisions_) due = std::min(due, provision.expires);
    return due;
}

}  // namespace savi::map_e
