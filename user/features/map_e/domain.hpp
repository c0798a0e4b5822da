// A MAP domain, as one interface takes part in it.
#pragma once

#include <map>
#include <memory>

#include "features/map_e/rule.hpp"

namespace savi::map_e {

inline constexpr std::size_t max_relays = 4;
inline constexpr std::size_t max_rules = 200'000;

enum class NodeRole : std::uint8_t { br, ce };
constexpr std::string_view to_string(NodeRole role) {
    return role == NodeRole::br ? "br" : "ce";
}

using Rules = std::map<RuleId, Rule>;

struct Match {
    Rule rule;
    Subscriber subscriber;
};

struct Domain {
    NodeRole role = NodeRole::br;
    std::vector<IpAddress> relays;
    std::optional<Prefix> end_user_prefix;
    Rules rules;

    /// A customer edge's own addresses, by the longest basic rule that holds its prefix.
    [[nodiscard]] Result<Match> own() const;
    /// Whether it knows enough to judge packets.
    [[nodiscard]] bool is_complete() const {
        return !relays.empty() && (role == NodeRole::br || own().has_value());
    }
    bool operator==(const Domain&) const = default;
};

/// Interfaces that share a domain share its rules, also in the kernel.
using Domains = std::map<IfIndex, std::shared_ptr<const Domain>>;

enum class RuleChoice : std::uint8_t { any, basic_only };

/// By the longest match of the IPv6 prefix.
Result<Match> find_subscriber(const Rules& rules, const Prefix& prefix, RuleChoice choice = RuleChoice::any);
/// By the longest match of the IPv4 prefix, among the rules that have the port.
Result<Match> find_subscriber(const Rules& rules, const IpAddress& ipv4, std::optional<PortNumber> port);

}  // namespace savi::map_e
