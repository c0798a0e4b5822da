#include "api/audit/assessment.hpp"

#include "core/explain/explain.hpp"
#include "core/explain/leaks.hpp"
#include "util/text.hpp"

namespace savi {

std::optional<VrrpId> vrrp_id_of(const MacAddress& mac) {
    const auto& octets = mac.octets;
    const bool is_virtual = std::ranges::equal(std::span(octets).first(4), std::array{0, 0, 0x5e, 0}) &&
                            (octets[4] == 1 || octets[4] == 2) && octets[5] != 0;
    return is_virtual ? std::optional(VrrpId{octets[5]}) : std::nullopt;
}

Assessment::Assessment(const Audit& audit, const Audit::Entry& row) : audit_(audit), row_(row) {
    if (row.guest.id.empty())
        find_undeclared();
    else
        find_declared();
    if (declared_ && declared_.nic->is_present()) present_ = model_.ports().find(declared_.nic->index);
    if (is_present()) return;
    const Port* bridge = model_.ports().find(row.bridge);
    AttachedGuest attached;
    if (declared_)
        attached = {.id = guest()->label.id, .name = guest()->label.name, .manager = guest()->manager};
    absent_ = audit.settings.make_port({.name = row.port,
                                        .bridge = bridge != nullptr ? bridge->index : IfIndex::none,
                                        .bridge_name = row.bridge,
                                        .is_guest_device = true},
                                       std::move(attached));
}

void Assessment::find_declared() {
    const Guest* found = model_.guests().find(row_.guest.id);
    if (found == nullptr) return;
    auto own = std::ranges::find(found->nics, row_.nic, &Nic::mac);
    if (own == found->nics.end()) own = std::ranges::find(found->nics, row_.bridge, &Nic::bridge);
    declared_ = {found, own != found->nics.end() ? &*own : &found->nics.front()};
}

/// Its port may have another name now, and the name another guest.
void Assessment::find_undeclared() {
    const Port* named = model_.ports().find(row_.port);
    const bool may_be_forged = row_.reason == DropReason::mac_conflict || row_.finding == Finding::another;
    const auto has_its_mac = [&] {
        return model_.macs().holder(mac_key(*named, row_.vlan, row_.mac)) == named->index;
    };
    if (named != nullptr && named->bridge_name == row_.bridge &&
        (named->index == row_.index || !named->is_guest_device || named->has_peer(row_.nic) ||
         (!may_be_forged && has_its_mac())))
        present_ = named;
    if (!is_present() && !may_be_forged && !vrrp_id_of(row_.mac)) {
        for (const auto& [key, index] : model_.macs().uses_of(row_.mac))
            if (const Port* user = model_.ports().find(index);
                user != nullptr && user->bridge_name == row_.bridge)
                present_ = user;
        if (!is_present()) declared_ = model_.guests().find(row_.mac);
    }
    if (is_present()) declared_ = model_.guests().sender(*present_, row_.mac);
}

bool Assessment::is_bound_for(const MacAddress& mac) const {
    const auto address = claim().prefix;
    if (is_present()) return model_.table().is_bound_to({port().index, row_.vlan, mac}, claim());
    const auto allows = [&](const AllowedMacs& macs) {
        return macs.empty() || std::ranges::count(macs, mac) != 0;
    };
    const auto covers = [&](const Prefix& prefix) { return prefix.contains(address); };
    const auto binds = [&](const GuestBinding& binding) {
        return std::ranges::any_of(binding.prefixes(), covers) && allows(binding.macs_on(nic()->mac));
    };
    if (declared_ && ((mac == nic()->mac && std::ranges::any_of(nic()->addresses, covers)) ||
                      std::ranges::any_of(nic()->bindings, binds)))
        return true;
    return std::ranges::any_of(model_.dormant().covering(address), [&](const NamedBinding* dormant) {
        return allows(dormant->binding.macs) && (dormant->port == row_.port || dormant->binding.mac() == mac);
    });
}

bool Assessment::address_passes() const {
    const auto family = row_.address->family();
    const auto mac = current(row_.mac);
    const auto named = current(row_.named);
    if (!port().validates(family)) return true;
    const auto is_own = [&](const Binding* owner) { return owner->key.port == port().index; };
    const bool is_bound = is_bound_for(named) && (named == mac || vrrp_id_of(named) || is_bound_for(mac));
    // What is true of the source that a summary names says nothing of the others.
    if (!row_.is_summary && (is_bound || (named == mac && port().guest.vrrp && vrrp_id_of(mac) &&
                                          std::ranges::any_of(model_.table().owners_of(claim()), is_own))))
        return true;
    if (named != mac || !owner().empty()) return false;
    if (port().policy.forwarding && row_.reason == DropReason::unbound_source) {
        const auto* rule = model_.forwarding().match(claim());
        if (is_present() ? rule != nullptr && rule->second.open && row_.address->is_assignable()
                         : !model_.facts().is_on_link(claim()))
            return true;
    }
    // The guest gets such an address by using it.
    const Anchor anchor{port().index, row_.vlan, mac};
    return is_present() && !row_.is_summary && model_.policy().has_first_come(family) &&
           model_.facts().is_on_link(claim()) && !model_.dhcp().has_lost(claim(), anchor) &&
           !model_.facts().is_own_invention(claim(), anchor.port) &&
           model_.admission().judge_self_assigned(
               make_binding(claim().prefix, Method::slaac, anchor, link(), never)) == Refusal::none;
}

bool Assessment::passes() const {
    const auto& policy = port().policy;
    const auto family = row_.address.value_or(IpAddress()).family();
    // What passed when its guest left has been dealt with.
    if (!port().drops_frames() || (!is_present() && row_.passes_since != never)) return true;
    if (is_about_address()) return address_passes();
    switch (row_.reason) {
        case DropReason::rogue_dhcp_server: return policy[family].trust || policy[family].dhcp_trust;
        case DropReason::dhcp_relay: return policy.dhcp_relay || policy[family].dhcp_trust;
        case DropReason::bpdu: return !policy.block_bpdu;
        case DropReason::blocked_query: return !policy.block_queries;
        case DropReason::blocked_version: return !policy.blocks(family);
        case DropReason::mac_conflict:
            return !policy.mac_guard ||
                   (is_present() && owner().empty() &&
                    !model_.macs().find({mac_key(port(), row_.vlan, row_.mac), port().index}).is_empty());
        case DropReason::rogue_router: return !port().validates(family) || limit() > row_.too_low;
        default: return limit() > row_.too_low && row_.too_low != 0;
    }
}

std::uint32_t Assessment::limit() const {
    switch (row_.reason) {
        case DropReason::rogue_router: return std::to_underlying(port().policy.router_advertisements);
        case DropReason::rate_limit: return port().policy.rate_limit;
        case DropReason::mac_limit: return MacOwners::limit_of(port());
        case DropReason::dhcp_limit:
            return static_cast<std::uint32_t>(std::min<std::size_t>(
                model_.client_limit().limit_of(port(), link(), row_.address.value_or(IpAddress()).family()),
                INT32_MAX));
        default: return 0;
    }
}

bool Assessment::is_answered_upstream() const {
    return is_about_address() && model_.prober().was_answered_upstream(claim());
}

std::string Assessment::owner_of_address() const {
    const auto wanted = claim();
    const auto is_other = [&](const GuestNic& holder) {
        return holder.guest != guest() && holder.nic->may_be_on(row_.bridge, row_.link_vlan);
    };
    const auto owners = model_.table().owners_of(wanted);
    if (is_bound_for(current(row_.mac)) || (!owners.empty() && owners.front()->key.port == port().index &&
                                            owners.front()->key.prefix == wanted.prefix))
        return {};
    if (!owners.empty() && owners.front()->key.port != port().index)
        return describe_port(model_, model_.ports().all().at(owners.front()->key.port),
                             owners.front()->mac());
    if (const auto* host = model_.other_hosts().owner_of(wanted, port().index))
        return "a guest of the host " + printable(*host);
    if (model_.facts().belongs_to_link(wanted) || model_.facts().is_infrastructure(wanted) ||
        model_.facts().is_ipv4_router(wanted))
        return "a router or this host";
    auto declared = model_.guests().covering(wanted.prefix);
    declared.push_back(wanted.prefix);
    for (const auto& prefix : declared)
        for (const auto& holder : model_.guests().holders_of(prefix))
            if (is_other(holder)) return "the guest " + printable(holder.guest->label.shown());
    for (const NamedBinding* dormant : model_.dormant().covering(wanted))
        if (dormant->binding.mac() != current(row_.mac) && dormant->port != port().name)
            return "an absent guest, last on " + printable(dormant->port);
    for (const Binding* other : model_.table().on_any_link(wanted.prefix))
        if (other->in_force() && other->key.port != port().index && !row_.address->is_private() &&
            !row_.address->is_link_local())
            return describe_port(model_, model_.ports().all().at(other->key.port), other->mac());
    return row_.is_used_upstream || is_answered_upstream() ? "a host behind a trusted port" : "";
}

std::string Assessment::owner_of(const MacAddress& mac) const {
    const auto key = mac_key(port(), row_.vlan, mac);
    if (const auto declared = model_.guests().find(mac))
        return declared.guest == guest() ? "" : "the guest " + printable(declared.guest->label.shown());
    if (!is_present() || model_.mac_owners().is_static_mac(key, port().index)) return {};
    if (const Port* holder = model_.ports().find(model_.macs().holder(key)))
        return holder == present_ ? "" : describe_port(model_, *holder, mac);
    if (const auto* host = model_.other_hosts().owner_of(key, port().index))
        return "a guest of the host " + printable(*host);
    if (model_.mac_owners().reservation_of(key) == MacOwners::Reservation::host) return "this host";
    return model_.mac_guard().upstream_host(key) ? "a host behind a trusted port" : "";
}

std::string Assessment::owner() const {
    if (row_.reason == DropReason::mac_conflict) return owner_of(row_.mac);
    if (!is_about_address()) return {};
    auto found = owner_of_address();
    for (const auto& mac : {current(row_.mac), current(row_.named)})
        if (found.empty() && !vrrp_id_of(mac)) found = owner_of(mac);
    return found;
}

Finding Assessment::finding_for_address() const {
    const auto& address = row_.address.value();
    if (!address.is_assignable()) return Finding::other;
    if (!owner().empty()) return Finding::another;
    const auto& facts = model_.facts();
    const auto resolves = [&](const Audit::Entry& other) {
        return other.address == row_.address && other.reason != DropReason::unbound_source &&
               lacks_binding(other.reason);
    };
    const auto siblings = audit_.senders().find(Audit::sender_of(row_));
    // A guest answers ARP and ND only for an address that it has on this link.
    const bool is_configured = resolves(row_) || (siblings != audit_.senders().end() &&
                                                  std::ranges::any_of(siblings->second, resolves));
    const bool has_other = is_present() ? has_routable_binding(model_.table(), port().index)
                                        : row_.finding == Finding::leak || row_.finding == Finding::foreign;
    const auto has_own = [&](const Audit::Entry& other) {
        return other.finding == Finding::own && other.address != row_.address &&
               !other.address->is_link_local();
    };
    const bool needs_it = is_configured || !(has_other || (siblings != audit_.senders().end() &&
                                                           std::ranges::any_of(siblings->second, has_own)));
    if (may_be_leak(facts, claim()) && (!needs_it || address.is_link_local())) return Finding::leak;
    if (!facts.is_on_link(claim()) &&
        !(needs_it && (address.is_private() || !model_.forwarding().knows_subnet(link(), address.family()))))
        return Finding::foreign;
    return audit_.rivals_of(row_).empty() ? Finding::own : Finding::contested;
}

Finding Assessment::finding() const {
    if (is_about_address()) return finding_for_address();
    switch (row_.reason) {
        case DropReason::mac_conflict: return vrrp_id_of(row_.mac) ? Finding::contested : Finding::another;
        case DropReason::dhcp_not_holder:
        case DropReason::dhcp_identity:
        case DropReason::shared_address: return Finding::another;
        case DropReason::rogue_dhcp_server:
        case DropReason::rogue_router:
        case DropReason::dhcp_relay:
        case DropReason::bpdu: return Finding::server;
        case DropReason::rate_limit:
        case DropReason::mac_limit:
        case DropReason::dhcp_limit:
        case DropReason::blocked_query:
        case DropReason::blocked_version: return Finding::limit;
        default: return Finding::other;
    }
}

}  // namespace savi
