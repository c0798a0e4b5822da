#include "core/bindings/precedence.hpp"

#include <algorithm>

namespace savi {
namespace {

using enum Verdict;

Method method_of(const Contender& side) {
    return side.binding->key.method;
}

bool is_self_assigned(const Contender& side) {
    return side.confirmed_only || method_of(side) == Method::slaac || method_of(side) == Method::send;
}

bool is_by_operator(const Contender& side) {
    return side.declared && side.manager == Manager::none;
}

/// A declared guest keeps its autoconfigured addresses without a probe, and its leases against a Confirm.
/// Others may float between guests.
bool keeps_autoconfigured(const Contender& owner, const Contender& other) {
    const bool is_leased = method_of(owner) == Method::dhcp && !owner.binding->lease.open_ended;
    return owner.declared && (is_autoconfigured(*owner.binding) || (is_leased && other.confirmed_only)) &&
           is_self_assigned(other) && method_of(other) != Method::send && owner.guest != other.guest &&
           !owner.first_rules && !other.first_rules;
}

/// A side that is absent or on another host has no port here, so only its MACs can be compared.
bool is_one_machine(const Contender& one, const Contender& other) {
    if (!one.absent && !other.absent && one.binding->key.port != IfIndex::none)
        return share_anchor(*one.binding, *other.binding);
    return std::ranges::any_of(one.binding->macs, std::bind_front(&Binding::names_mac, &*other.binding));
}

/// RFC 8074 section 6.1.2: by rank, then a verified CGA, then age.
bool displaces(const Contender& challenger, const Contender& holder) {
    const auto standing = [](const Contender& side) {
        return std::tuple(side.rank, method_of(side) != Method::send, side.binding->created);
    };
    return standing(challenger) < standing(holder);
}

/// The MAC is the static side's, unless the other may be its guest on a new host.
Verdict for_static_mac(const Contender& fixed, const Contender& other) {
    if (!may_be_declared_guest(other, fixed)) return wins;
    return fixed.absent ? shared : wins_if_alive;
}

Verdict for_macs(const Contender& holder, const Contender& challenger) {
    const bool first_rules = holder.first_rules || challenger.first_rules;
    // A port without mac_guard may use any MAC, but its own are guarded against the ports that have it.
    if (challenger.idle || challenger.absent ||
        (challenger.unguarded && (first_rules || !challenger.static_mac)) ||
        (holder.unguarded && (first_rules || challenger.static_mac)))
        return shared;
    if (holder.static_mac && challenger.static_mac)
        return !holder.absent && holder.declared && challenger.declared && !is_same_guest(holder, challenger)
                   ? wins
                   : shared;
    if (challenger.static_mac) return mirror(for_static_mac(challenger, holder));
    if (holder.reserved) return wins;
    // A manual binding alone keeps a MAC only while its guest answers, since that may move to another port.
    if (holder.static_mac && (holder.declared || first_rules)) return for_static_mac(holder, challenger);
    if (holder.floats) return loses;
    if (holder.serves && !challenger.serves) return wins;
    if (challenger.regains && holder.mac_mismatch && !first_rules) return loses;
    return holder.active_unbound ? wins : wins_if_alive;
}

/// A manager that lets the operator choose addresses may give one to two guests, and it then floats.
bool are_rival_declarations(const Contender& one, const Contender& other) {
    const bool floats = one.guest_binding || other.guest_binding ||
                        (one.manager == other.manager && one.manager != Manager::none &&
                         !info_of(one.manager).assigns_addresses && !one.exclusive && !other.exclusive);
    return one.binding->source == Source::guest && other.binding->source == Source::guest &&
           one.guest != other.guest && !floats && !is_one_machine(one, other);
}

Verdict for_absent(const Contender& absent, const Contender& present) {
    const auto source = absent.binding->source;
    const bool learned = method_of(present) != Method::manual;
    if (is_one_machine(absent, present)) {
        // The binding has followed its guest. An uncopied manual binding stays on both hosts.
        const bool was_copied =
            source == Source::cluster ||
            (absent.declared && present.binding->source == Source::cluster && info_of(source).stored);
        return method_of(absent) != Method::manual || (!learned && was_copied) ? loses : shared;
    }
    if (source == Source::guest) return learned && absent.guest != present.guest ? wins : shared;
    if (absent.unexpired && keeps_autoconfigured(absent, present)) return wins;
    if (method_of(absent) != Method::dhcp) return shared;
    if (method_of(present) != Method::dhcp || present.confirmed_only)
        return learned && absent.unexpired ? wins : shared;
    // The server has ended the absent lease, unless a guest with another MAC has only copied its identity.
    return !absent.first_rules && !present.first_rules && absent.unexpired &&
                   may_be_one_client(*absent.binding, *present.binding)
               ? wins
               : loses;
}

/// A prefix excludes only self-assigned addresses, and ::/0 does not exclude link-local ones.
Verdict for_nested(const Contender& outer, const Contender& inner, bool outer_is_holder) {
    if (!is_self_assigned(inner) || inner.absent ||
        (!outer.first_rules && !inner.first_rules &&
         inner.link_prefix_length > outer.binding->key.prefix.length()) ||
        (!outer.reserved && is_one_machine(outer, inner)) ||
        (inner.binding->key.prefix.address().is_link_local() &&
         !outer.binding->key.prefix.address().is_link_local()))
        return shared;
    if (outer.absent) return for_absent(outer, inner);
    return outer_is_holder || displaces(outer, inner) ? wins : shared;
}

/// A client identity can be forged, so a live holder keeps an unexpired lease.
Verdict for_leases(const Contender& holder, const Contender& challenger) {
    if (holder.link_down) return loses;
    if (challenger.confirmed_only) return wins_if_alive;
    const bool given_away =
        holder.binding->lease.maybe_released && !may_be_one_client(*holder.binding, *challenger.binding);
    return holder.unexpired && !given_away ? wins_if_alive : loses;
}

Verdict for_addresses(const Contender& holder, const Contender& challenger) {
    const auto& held = holder.binding->key.prefix;
    const auto& wanted = challenger.binding->key.prefix;
    if (held.length() < wanted.length()) return for_nested(holder, challenger, true);
    if (held != wanted) return mirror(for_nested(challenger, holder, false));
    if (holder.reserved) return wins;
    if (are_rival_declarations(holder, challenger)) return holder.reassigned ? loses : wins;
    if (holder.absent && challenger.absent) return shared;
    if (holder.absent) return for_absent(holder, challenger);
    if (challenger.absent) return mirror(for_absent(challenger, holder));
    // In a cluster, the dispute for the MAC decides where its addresses go.
    if (is_one_machine(holder, challenger)) return shared;
    if (keeps_autoconfigured(holder, challenger)) return wins;
    if (method_of(holder) != method_of(challenger))
        return !challenger.confirmed_only && displaces(challenger, holder) ? loses : wins;
    if (method_of(holder) == Method::manual) return shared;
    return method_of(holder) == Method::dhcp ? for_leases(holder, challenger) : wins_if_alive;
}

}  // namespace

Verdict precedence(const Contender& holder, const Contender& challenger) {
    return holder.binding ? for_addresses(holder, challenger) : for_macs(holder, challenger);
}

Verdict mirror(Verdict verdict) {
    constexpr std::array mirrors{shared, loses, wins, wins_if_rival_silent, wins_if_alive};
    return mirrors.at(std::to_underlying(verdict));
}

Contender declaration_of(const Guest& guest, const Prefix& prefix) {
    return {.binding = Binding{.key = {prefix}, .source = Source::guest},
            .guest = guest.label.id,
            .manager = guest.manager,
            .declared = true};
}

bool share_anchor(const Binding& one, const Binding& other) {
    return one.is_anchored_at(other.anchor()) || other.is_anchored_at(one.anchor());
}

bool is_same_guest(const Contender& one, const Contender& other) {
    return one.declared && other.declared &&
           (one.guest == other.guest || is_by_operator(one) != is_by_operator(other));
}

bool may_be_declared_guest(const Contender& claim, const Contender& declaration) {
    return is_by_operator(declaration) && !claim.declared && !claim.mac_mismatch &&
           claim.port == declaration.port && (claim.guest.empty() || claim.guest == declaration.guest);
}

}  // namespace savi
