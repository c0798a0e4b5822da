#include "core/bindings/forwarding_rules.hpp"

#include <algorithm>

namespace savi {
namespace {

Prefix all_of(Family family) {
    return {IpAddress(family, {}), 0};
}

/// Calls back for the prefix and each shorter one that contains it, from the longest, until that returns
/// true.
template <class Test>
bool any_covering(const Prefix& prefix, Test test) {
    for (int length = prefix.length(); length >= 0; --length)
        if (test(Prefix(prefix.address(), static_cast<std::uint8_t>(length)))) return true;
    return false;
}

}  // namespace

void ForwardingRules::restore(Rules rules) {
    rules_ = std::move(rules);
    for (const auto& [claim, rule] : rules_) {
        links_[claim.link];
        if (rule.remote) remote_.insert(claim);
    }
    review_links();
}

std::set<Link> ForwardingRules::links_of(const Port& port) const {
    std::set<Link> links;
    if (port.carries(port.link_of({}))) links.insert(port.link_of({}));
    for (const Binding* row : table_.on_port(port.index))
        if (row->in_force()) links.insert(row->link);
    return links;
}

bool ForwardingRules::knows_subnet(const Link& link, Family family) const {
    return std::ranges::any_of(facts_.subnets_of(link), [&](const Prefix& subnet) {
        return subnet.family() == family && !subnet.address().is_link_local();
    });
}

ForwardingRules::Outline ForwardingRules::outline_of(const Link& link) const {
    const auto prefixes = facts_.prefixes_on(link);
    Outline outline{{prefixes.begin(), prefixes.end()}};
    for (const auto family : families) {
        outline.opens[family] = knows_subnet(link, family) && !outline.closed.contains(all_of(family));
        for (const auto& each : facts_.link_prefixes_inside({link, all_of(family)})) {
            const auto& address = each.address();
            if (!address.is_link_local() && address.is_assignable() &&
                (!address.is_private() || facts_.belongs_to_link({link, each})) &&
                std::ranges::none_of(prefixes, [&](const Prefix& prefix) { return prefix.contains(each); }))
                outline.closed.insert(each);
        }
    }
    return outline;
}

/// Private ranges recur on unrelated links, so there only the guests of this link count.
std::optional<ForwardingRule> ForwardingRules::rule_for(const Claim& claim, const Outline& outline) const {
    const auto& [link, prefix] = claim;
    if (!outline.opens[prefix.family()] || prefix.address().is_link_local()) return std::nullopt;
    if (prefix.length() == 0)
        return is_full(link) ? std::nullopt : std::optional(ForwardingRule{.open = true});
    if (outline.closed.contains(prefix)) return ForwardingRule{};
    const auto covers = [&](const Prefix& closed) { return closed.contains(prefix); };
    if (std::ranges::any_of(outline.closed | std::views::filter(std::not_fn(&Prefix::is_address)), covers))
        return std::nullopt;

    const bool is_unique = !prefix.address().is_private();
    std::optional<ForwardingRule> rule;
    for (const Binding* row : table_.on_any_link(prefix)) {
        if (row->in_force() && row->link == link) return ForwardingRule{};
        if (row->in_force() && (is_unique || ports_.share_addresses(row->link, link)))
            rule = {.guests_link = row->link};
    }
    if (remote_.contains(claim)) return ForwardingRule{.remote = true};
    const Port* bridge = ports_.find(link.bridge);
    for (const auto& [guest, nic] : guests_.holders_of(prefix))
        if (!nic->is_present() &&
            ((is_unique && !rule) ||
             (bridge != nullptr &&
              nic->may_be_on(bridge->name, bridge->is_on_one_link ? nic->link_vlan : link.vlan))))
            return ForwardingRule{};
    return rule;
}

void ForwardingRules::set(const Claim& claim, const std::optional<ForwardingRule>& rule) {
    const auto present = rules_.find(claim);
    if (present == rules_.end() ? !rule : present->second == rule) return;
    if (present == rules_.end() && rules_.size() >= most_rules) {
        full_.insert(claim.link);
        for (const auto family : families)
            if (const Claim all{claim.link, all_of(family)}; rules_.erase(all) != 0)
                effects_.forwarding[all].reset();
        return;
    }
    if (rule)
        rules_[claim] = *rule;
    else
        rules_.erase(present);
    effects_.forwarding[claim] = rule;
}

void ForwardingRules::refresh(const Prefix& prefix) {
    for (const auto& [link, outline] : links_)
        if (outline) set({link, prefix}, rule_for({link, prefix}, *outline));
}

void ForwardingRules::rebuild(const Link& link, const Outline& outline) {
    full_.erase(link);
    const auto refresh_here = [&](const Prefix& prefix) {
        set({link, prefix}, rule_for({link, prefix}, outline));
    };
    for (auto next = rules_.lower_bound({link, all_of(Family::ipv4)});
         next != rules_.end() && next->first.link == link;)
        refresh_here(Prefix((next++)->first.prefix));
    if (outline.opens == PerFamily<bool>{}) return;
    std::ranges::for_each(outline.closed, refresh_here);
    table_.for_each([&](const Binding& row) { refresh_here(row.key.prefix); });
    for (const auto& claim : remote_)
        if (claim.link == link) refresh_here(claim.prefix);
    for (const auto family : families) std::ranges::for_each(guests_.inside(all_of(family)), refresh_here);
    for (const auto family : families) refresh_here(all_of(family));
}

void ForwardingRules::update_links() {
    std::set<Link> wanted;
    for (const auto index : ports_.forwarders()) wanted.merge(links_of(ports_.all().at(index)));
    std::erase_if(links_, [&](const auto& entry) {
        if (!wanted.contains(entry.first)) rebuild(entry.first, {});
        return !wanted.contains(entry.first);
    });
    for (const auto& link : wanted) {
        auto outline = outline_of(link);
        if (links_[link] == outline && !is_full(link)) continue;
        rebuild(link, outline);
        links_[link] = std::move(outline);
    }
}

void ForwardingRules::update() {
    if (links_.empty() && ports_.forwarders().empty()) return;
    for (const auto& entry : effects_.log) {
        const auto* change = std::get_if<BindingChange>(&entry);
        if (change == nullptr || change->only_names ||
            (change->before && change->before->in_force()) == (change->after && change->after->in_force()))
            continue;
        const auto& key = change->key();
        links_are_stale_ |= key.vlan.is_tagged() && ports_.forwarders().contains(key.port);
        refresh(key.prefix);
    }
    if (std::exchange(links_are_stale_, false)) update_links();
}

void ForwardingRules::set_remote(std::set<Claim> remote) {
    std::vector<Claim> changed;
    std::ranges::set_symmetric_difference(remote, remote_, std::back_inserter(changed));
    remote_ = std::move(remote);
    for (const auto& claim : changed) refresh(claim.prefix);
}

const ForwardingRules::Rules::value_type* ForwardingRules::match(const Claim& claim) const {
    auto found = rules_.end();
    return any_covering(claim.prefix,
                        [&](const Prefix& prefix) {
                            found = rules_.find({claim.link, prefix});
                            return found != rules_.end();
                        })
               ? &*found
               : nullptr;
}

bool ForwardingRules::overlaps_remote_prefix(const Claim& claim) const {
    for (auto each = remote_.lower_bound(claim);
         each != remote_.end() && each->link == claim.link && claim.prefix.contains(each->prefix); ++each)
        if (!each->prefix.is_address()) return true;
    return any_covering(claim.prefix,
                        [&](const Prefix& prefix) { return remote_.contains({claim.link, prefix}); });
}

}  // namespace savi
