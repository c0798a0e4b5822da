#include "features/map_e/domain.hpp"

namespace savi::map_e {

Result<Match> Domain::own() const {
    if (!end_user_prefix) return Failure("there is no end-user prefix");
    return find_subscriber(rules, *end_user_prefix, RuleChoice::basic_only);
}

Result<Match> find_subscriber(const Rules& rules, const Prefix& prefix, RuleChoice choice) {
    const bool basic_only = choice == RuleChoice::basic_only;
    const Rule* best = nullptr;
    for (const auto& [id, rule] : rules)
        if (rule.ipv6_prefix.contains(prefix) && !(basic_only && rule.type == RuleType::fmr) &&
            (best == nullptr || rule.ipv6_prefix.length() > best->ipv6_prefix.length()))
            best = &rule;
    if (best == nullptr)
        return Failure(std::string(basic_only ? "no basic rule" : "no rule") + " holds " + to_string(prefix));
    const auto subscriber = best->subscriber_at(prefix);
    if (!subscriber) return Failure(subscriber.error());
    return Match{*best, *subscriber};
}

Result<Match> find_subscriber(const Rules& rules, const IpAddress& ipv4, std::optional<PortNumber> port) {
    Result<Match> best = Failure("no rule holds " + to_string(ipv4));
    for (const auto& [id, rule] : rules) {
        if (!rule.ipv4_prefix.contains(Prefix(ipv4))) continue;
        if (best && best->rule.ipv4_prefix.length() >= rule.ipv4_prefix.length()) continue;
        if (const auto subscriber = rule.subscriber_with(ipv4, port))
            best = Match{rule, *subscriber};
        else if (!best)
            best = Failure(subscriber.error());
    }
    return best;
}

}  // namespace savi::map_e
