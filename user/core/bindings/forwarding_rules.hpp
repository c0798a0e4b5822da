// The setting `forwarding`. Each link with such a port has a rule that opens all of an IP version, and longer
// ones that close its subnets and what other guests have. A host with no such port keeps no rules.
#pragma once

#include "core/bindings/admission.hpp"

namespace savi {

struct ForwardingRulesUses {
    const Ports& ports_;
    const GuestTable& guests_;
    const LinkFacts& facts_;
    const BindingTable& table_;
    Effects& effects_;
};

class ForwardingRules : ForwardingRulesUses {
public:
    using Rules = std::map<Claim, ForwardingRule>;
    /// As in the kernel's map.
    static constexpr std::size_t most_rules = (1U << 20U) - 1;

    explicit ForwardingRules(const ForwardingRulesUses& uses) : ForwardingRulesUses(uses) {}

    /// What an earlier savid has left in the kernel.
    void restore(Rules rules);
    /// A port, a subnet, a router or an address of this host may have changed.
    void review_links() { links_are_stale_ = true; }
    /// The owner of this address or prefix may have changed.
    void refresh(const Prefix& prefix);
    /// Replaces what guests of other hosts have outside the subnets of each link.
    void set_remote(std::set<Claim> remote);
    /// Follows the changes in the log.
    void update();

    /// Those on which the port may forward: its untagged one, and each on which it has a binding.
    [[nodiscard]] std::set<Link> links_of(const Port& port) const;
    [[nodiscard]] bool knows_subnet(const Link& link, Family family) const;
    /// Whether the link's rules did not fit, so that it stays closed.
    [[nodiscard]] bool is_full(const Link& link) const { return full_.contains(link); }
    /// The longest rule that contains the claim, or null.
    [[nodiscard]] const Rules::value_type* match(const Claim& claim) const;
    [[nodiscard]] bool overlaps_remote_prefix(const Claim& claim) const;
    [[nodiscard]] std::size_t size() const { return rules_.size(); }

private:
    struct Outline {
        /// The link's prefixes, and the addresses of its routers and of this host outside them.
        std::set<Prefix> closed;
        PerFamily<bool> opens;
        bool operator==(const Outline&) const = default;
    };

    [[nodiscard]] Outline outline_of(const Link& link) const;
    [[nodiscard]] std::optional<ForwardingRule> rule_for(const Claim& claim, const Outline& outline) const;
    void set(const Claim& claim, const std::optional<ForwardingRule>& rule);
    void rebuild(const Link& link, const Outline& outline);
    void update_links();

    Rules rules_;
    std::map<Link, std::optional<Outline>> links_;
    std::set<Claim> remote_;
    std::set<Link> full_;
    bool links_are_stale_ = false;
};

}  // namespace savi
