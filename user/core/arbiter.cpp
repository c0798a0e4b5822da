#include "core/arbiter.hpp"

#include <algorithm>

#include "core/prober.hpp"

namespace savi {
namespace {

bool share_anchor(const Binding& a, const Binding& b) {
    return a.is_anchored_at(b.anchor()) || b.is_anchored_at(a.anchor());
}

/// A binding for ::/0 is not meant to take every link-local address.
bool excludes(const Binding& prefix, const Binding& inside) {
    return prefix.in_force() && !share_anchor(prefix, inside) &&
           (prefix.key.prefix.address().is_link_local() || !inside.key.prefix.address().is_link_local());
}

/// Copies, since changing the table moves its rows.
std::vector<Binding> copies(const std::vector<const Binding*>& rows) {
    std::vector<Binding> result;
    result.reserve(rows.size());
    for (const Binding* row : rows) result.push_back(*row);
    return result;
}

}  // namespace

bool Arbiter::beats(const Binding& one, const Binding& other) const {
    const auto standing = [&](const Binding& row) {
        return std::tuple(context_.policy_of(row.key).rank, row.key.method != Method::send, row.created);
    };
    return standing(one) < standing(other);
}

/// Only the preferences with the longest prefix count, and any one of those will do.
bool Arbiter::is_preferred(const Binding& binding) const {
    const Port& port = context_.ports.all().at(binding.key.port);
    int longest = -1;
    bool preferred = true;
    for (const auto& entry : context_.policy.preferences) {
        if (!entry.prefix.contains(binding.key.prefix) || entry.prefix.length() < longest) continue;
        if (!entry.segment.empty() && entry.segment != port.segment_name) continue;
        const bool matches = (entry.port.empty() || entry.port == port.name) &&
                             entry.mac.value_or(binding.mac()) == binding.mac() &&
                             entry.method.value_or(binding.key.method) == binding.key.method;
        preferred = matches || (preferred && entry.prefix.length() == longest);
        longest = entry.prefix.length();
    }
    return preferred;
}

/// As with a manual binding, a prefix keeps out only the addresses that hosts give themselves.
GuestNic Arbiter::declared_owner(const Binding& binding) const {
    if (context_.guests.all().empty()) return {};
    const Port& port = context_.ports.all().at(binding.key.port);
    const auto& wanted = binding.key.prefix;
    auto prefixes = binding.key.method == Method::slaac || binding.key.method == Method::send
                        ? context_.guests.covering(wanted)
                        : std::vector<Prefix>();
    prefixes.push_back(wanted);
    const Guest* own = context_.guests.sender(port, binding.mac()).guest;
    GuestNic other;
    for (const auto& prefix : prefixes) {
        if (wanted.address().is_link_local() && !prefix.address().is_link_local()) continue;
        for (const auto& declared : context_.guests.with(prefix))
            if (declared.guest == own) {
                other = {};
                break;
            } else if (declared.nic->may_be_on(port.segment_name, binding.link.vlan)) {
                other = declared;
            }
    }
    return other;
}

Refusal Arbiter::judge_policy(const Binding& binding) const {
    const auto& attributes =
        context_.ports.all().at(binding.key.port).attributes[binding.key.prefix.family()];
    if (!context_.policy_of(binding.key).enabled || attributes.trust || binding.link.vlan.is_reserved())
        return Refusal::method_off;
    if (facts_.is_infrastructure(claim_of(binding)) || Prober::is_probe_address(binding.key.prefix.address()))
        return Refusal::infrastructure;
    // A server may lease the address of a router that is a guest, but no guest may just take it.
    if (binding.key.method == Method::slaac && facts_.is_ipv4_router(claim_of(binding)))
        return Refusal::infrastructure;
    if (declared_owner(binding)) return Refusal::declared;
    return is_preferred(binding) ? Refusal::none : Refusal::reserved;
}

Refusal Arbiter::judge(const Binding& candidate) const {
    if (const auto refusal = judge_policy(candidate); refusal != Refusal::none) return refusal;
    const Port& port = context_.ports.all().at(candidate.key.port);
    const auto declared = context_.guests.find(candidate.mac());
    if (context_.refused_macs.find({mac_key(port, candidate.key.vlan, candidate.mac()), port.index}) !=
            nullptr &&
        !(declared && context_.guests.is_on(*declared.guest, port.index)))
        return Refusal::wrong_mac;
    if (context_.is_owned_elsewhere(candidate)) return Refusal::elsewhere;
    bool needs_room = true;
    for (const Binding* row : context_.table.at(claim_of(candidate))) {
        if (row->in_force() && row->key.method != candidate.key.method && !share_anchor(*row, candidate) &&
            !beats(candidate, *row))
            return Refusal::outranked;
        const bool replaced = row->key.method != Method::manual && !row->is_pending();
        if (replaced && row->key.port == candidate.key.port) needs_room = false;
    }
    return needs_room ? judge_room(candidate.key.port, candidate.key.prefix.family(), 1) : Refusal::none;
}

Refusal Arbiter::judge_self_assigned(const Binding& candidate) const {
    for (const Binding* row : context_.table.covering(claim_of(candidate)))
        if (excludes(*row, candidate)) return Refusal::outranked;
    for (const NamedBinding* row : dormant_.covering(claim_of(candidate)))
        if (row->binding.key.method == Method::dhcp && row->absent_since != never &&
            candidate.created < dormant_.held_until(*row) && !row->binding.names_mac(candidate.mac()))
            return Refusal::held;
    const Anchor* prover = context_.policy.has_send() ? proven_cgas_.find(claim_of(candidate)) : nullptr;
    if (prover != nullptr && candidate.key.method != Method::send && *prover != candidate.anchor() &&
        context_.table.owners_of(claim_of(candidate)).empty())
        return Refusal::held;
    return judge(candidate);
}

Refusal Arbiter::judge_room(IfIndex port, Family family, std::size_t more) const {
    if (context_.table.count(port, family) + more >
        context_.ports.all().at(port).attributes[family].max_bindings)
        return Refusal::port_full;
    return table_has_room(port, more) ? Refusal::none : Refusal::table_full;
}

bool Arbiter::table_has_room(IfIndex port, std::size_t more) const {
    const auto& table = context_.table;
    const auto& ports = context_.ports.all();
    const auto held = [&](IfIndex index) {
        return table.count(index, Family::ipv4) + table.count(index, Family::ipv6);
    };
    if (context_.room_taken() + more > context_.policy.capacity) return false;
    const std::size_t spare = context_.policy.capacity - context_.room_taken() - more;
    if (spare >= reserved_per_port * ports.size() || held(port) + more <= reserved_per_port) return true;

    std::size_t promised = 0;
    for (const auto& [index, other] : ports)
        if (index != port && !(other.attributes.ipv4.trust && other.attributes.ipv6.trust))
            promised += reserved_per_port - std::min(reserved_per_port, held(index));
    return spare >= promised;
}

void Arbiter::report(Refusal refusal, const Binding& candidate) {
    const auto rivalry = candidate.key.method == Method::dhcp ? AlertType::collision : AlertType::spoofing;
    switch (refusal) {
        case Refusal::none:
        case Refusal::wrong_mac:
        case Refusal::method_off: return;
        case Refusal::declared:
            return context_.notify(rivalry, candidate, "it is declared for another guest");
        case Refusal::infrastructure:
            return context_.notify(rivalry, candidate, "it belongs to a router or to this host");
        case Refusal::reserved: return context_.notify(rivalry, candidate, "a preference reserves it");
        case Refusal::outranked: return context_.notify(rivalry, candidate, "it is bound to another host");
        case Refusal::held:
            return context_.notify(rivalry, candidate, "it is held for a host that is absent");
        case Refusal::elsewhere: return context_.notify(rivalry, candidate, "a guest of another host has it");
        case Refusal::port_full:
            return context_.notify(AlertType::port_full, candidate, "the port has reached max_bindings");
        case Refusal::table_full:
            return context_.notify(AlertType::table_full, candidate, "the table has reached its capacity");
    }
}

void Arbiter::install(const Binding& binding) {
    const auto rows = copies(context_.table.at(claim_of(binding)));
    context_.put(binding);
    // This also takes the host's own first-come row, which must not outlive a lease (section 6.2).
    for (const auto& row : rows)
        if (row.key != binding.key && row.key.method != Method::manual && !row.is_pending())
            context_.erase(row.key);
    dormant_.discard_twin(binding);
    if (binding.key.method == Method::dhcp) dormant_.discard_leases(claim_of(binding), binding.mac());
    if (!rows.empty() || binding.key.method == Method::manual) resolve_manual(claim_of(binding));
    clear_inside(binding);
}

void Arbiter::clear_inside(const Binding& prefix) {
    if (prefix.key.prefix.is_address()) return;
    for (const auto& row : copies(context_.table.inside(claim_of(prefix))))
        if ((row.key.method == Method::slaac || row.key.method == Method::send) && excludes(prefix, row) &&
            beats(prefix, row))
            remove(row);
}

void Arbiter::remove(const Binding& binding) {
    const auto claim = claim_of(binding);
    context_.erase(binding.key);
    resolve_manual(claim);
}

void Arbiter::retire(const Binding& binding, Time now) {
    auto row = context_.named(binding);
    remove(binding);
    if (row.binding.key.method != Method::dhcp) return;
    row.nic = {};
    row.absent_since = now - context_.policy.timing.offlink_delay;  // it holds the address against nobody
    prepare_for_absence(row.binding, now);
    context_.effects.stored.push_back({.row = row});
    dormant_.add(std::move(row));
}

bool Arbiter::may_be_in_force(const Binding& manual) const {
    return manual.service == RowStatus::active && context_.policy_of(manual.key).enabled &&
           !context_.is_owned_elsewhere(manual);
}

void Arbiter::resolve_manual(const Claim& claim) {
    const auto is_manual = [](const Binding* row) { return row->key.method == Method::manual; };
    const auto present = context_.table.at(claim);
    if (std::ranges::none_of(present, is_manual)) return;

    auto rows = copies(present);
    for (auto& manual : rows) {
        if (!is_manual(&manual)) continue;
        // A guest that has one of the manual anchors is no rival to the others: the address floats.
        const auto is_rival = [&](const Binding& row) {
            return !is_manual(&row) && row.in_force() &&
                   std::ranges::none_of(rows, [&](const Binding& other) {
                       return is_manual(&other) && other.service == RowStatus::active &&
                              share_anchor(row, other);
                   });
        };
        const auto wins = [&](const Binding& row) { return is_rival(row) && beats(row, manual); };
        const bool in_force = may_be_in_force(manual) && std::ranges::none_of(rows, wins);
        if (in_force != manual.in_force()) {
            manual.state = in_force ? State::bound : State::no_bind;
            context_.put(manual);
            clear_inside(manual);
        }
        for (const auto& row : rows)
            if (in_force && is_rival(row)) context_.erase(row.key);
    }
}

}  // namespace savi
