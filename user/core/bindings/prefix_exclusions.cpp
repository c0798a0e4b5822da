#include "core/bindings/prefix_exclusions.hpp"

#include <algorithm>

namespace savi {
namespace {

const Prefix link_local_range(IpAddress(Family::ipv6, std::array<std::uint8_t, 2>{0xfe, 0x80}), 10);

}  // namespace

bool PrefixExclusions::is_anothers(const Claim& claim, IfIndex port) const {
    const Port* bridge = ports_.find(claim.link.bridge);
    const auto is_bound = [&](const Binding* row) {
        return row->in_force() && row->key.port != port && ports_.share_addresses(row->link, claim.link);
    };
    const auto is_declared = [&](const GuestNic& declared) {
        const bool was_routed = bridge->role == Role::routed && bridge->vrf == IfIndex::none &&
                                !declared.nic->is_present() && declared.nic->bridge == declared.nic->port;
        return !guests_.is_on(*declared.guest, port) &&
               (was_routed ||
                declared.nic->may_be_on(bridge->name,
                                        bridge->is_on_one_link ? declared.nic->link_vlan : claim.link.vlan));
    };
    return bridge != nullptr &&
           (std::ranges::any_of(
                bridge->role == Role::routed ? table_.on_any_link(claim.prefix) : table_.at(claim),
                is_bound) ||
            facts_.belongs_to_link(claim) ||
            std::ranges::any_of(guests_.holders_of(claim.prefix), is_declared) ||
            remote_.contains({port, claim}));
}

void PrefixExclusions::set(const Exclusion& exclusion, bool excluded) {
    if (table_.set_excluded(exclusion, excluded)) effects_.exclusions.push_back(exclusion);
}

void PrefixExclusions::refresh(const Claim& claim, IfIndex port, Vlan vlan) {
    const bool is_covered = std::ranges::any_of(table_.prefix_lengths(), [&](std::uint8_t length) {
        return length < claim.prefix.length() && table_.enforced({Prefix(claim.prefix.address(), length),
                                                                  Method::manual, vlan, port}) != nullptr;
    });
    set({port, vlan, claim.prefix}, is_covered && is_anothers(claim, port));
}

/// Without first-come binding, every port may use the link-local addresses that are nobody's. The others are
/// excluded for the whole link, under the index of its bridge.
void PrefixExclusions::refresh_link_local(const Claim& claim) {
    if (!policy_.snooping().self_assigned && claim.prefix.is_address() &&
        link_local_range.contains(claim.prefix))
        set({claim.link.bridge, claim.link.vlan, claim.prefix}, is_anothers(claim, IfIndex::none));
}

void PrefixExclusions::refresh(const Claim& claim) {
    for (const Binding* row : table_.covering(claim))
        if (row->in_force())
            set({row->key.port, row->key.vlan, claim.prefix}, is_anothers(claim, row->key.port));
    refresh_link_local(claim);
}

void PrefixExclusions::refresh_on_every_link(const Prefix& prefix) {
    for (const auto& link : table_.links_covering(prefix)) refresh({link, prefix});
    for (const auto& [guest, nic] : guests_.holders_of(prefix))
        if (const Port* bridge = ports_.find(nic->bridge))
            refresh_link_local({{bridge->index, nic->link_vlan}, prefix});
}

void PrefixExclusions::refresh_inside(const BindingKey& outer, const Link& link) {
    auto inside = table_.exclusions_inside({outer.port, outer.vlan, outer.prefix});
    const Port* bridge = ports_.find(link.bridge);
    for (const auto& other :
         bridge != nullptr && bridge->role == Role::routed ? table_.links() : std::vector{link})
        if (ports_.share_addresses(link, other))
            for (const Binding* row : table_.inside({other, outer.prefix})) inside.push_back(row->key.prefix);
    std::ranges::move(facts_.link_prefixes_inside({link, outer.prefix}), std::back_inserter(inside));
    std::ranges::move(guests_.inside(outer.prefix), std::back_inserter(inside));
    for (const auto& prefix : inside) refresh({link, prefix}, outer.port, outer.vlan);
}

void PrefixExclusions::set_remote_owners(const BindingKey& outer, const Link& link,
                                         const std::vector<Prefix>& inside) {
    auto changed = std::exchange(remote_by_prefix_[{outer, link}], inside);
    if (inside.empty()) remote_by_prefix_.erase({outer, link});
    for (const auto& prefix : changed) remote_.erase(remote_.find({outer.port, {link, prefix}}));
    for (const auto& prefix : inside) remote_.insert({outer.port, {link, prefix}});
    changed.insert(changed.end(), inside.begin(), inside.end());
    for (const auto& prefix : changed) refresh({link, prefix}, outer.port, outer.vlan);
}

void PrefixExclusions::rebuild() {
    for (const auto& exclusion : std::set(table_.exclusions())) set(exclusion, false);
    table_.for_each([&](const Binding& row) {
        if (!row.key.prefix.is_address() && row.in_force()) refresh_inside(row.key, row.link);
        refresh_link_local(claim_of(row));
    });
    for (const auto& router : facts_.ipv6_routers()) refresh_link_local(router);
    for (const auto& prefix : guests_.inside(link_local_range)) refresh_on_every_link(prefix);
    for (const auto& [port, claim] : remote_) refresh(claim);
}

void PrefixExclusions::update() {
    if (std::exchange(all_stale_, false)) return rebuild();
    for (const auto& entry : effects_.log) {
        const auto* change = std::get_if<BindingChange>(&entry);
        if (change == nullptr || change->only_names) continue;
        const bool was_in_force = change->before && change->before->in_force();
        if (was_in_force == (change->after && change->after->in_force())) continue;
        const auto& row = (was_in_force ? change->before : change->after)->binding;
        refresh(claim_of(row));
        if (const auto& logged = *(was_in_force ? change->before : change->after);
            logged.bridge == logged.port)
            refresh_on_every_link(row.key.prefix);
        if (!row.key.prefix.is_address()) refresh_inside(row.key, row.link);
    }
}

}  // namespace savi
