#include "core/bindings/admission.hpp"

#include <algorithm>

#include "core/probe/prober.hpp"

namespace savi {
namespace {

void name_guest(Contender& contender, const GuestNic& declared) {
    contender.declared = static_cast<bool>(declared);
    if (declared) contender.guest = declared.guest->label.id;
}

}  // namespace

Contender Admission::contender(const Binding& binding) const {
    Contender result{.binding = binding,
                     .rank = policy_.of(binding.key).rank,
                     .link_prefix_length = facts_.link_prefix_length(claim_of(binding))};
    if (const Port* port = is_autoconfigured(binding) ? ports_.find(binding.key.port) : nullptr)
        name_guest(result, guests_.sender(*port, binding.mac()));
    return result;
}

Contender Admission::contender(const NamedBinding& dormant, Time now) const {
    Contender result{.binding = dormant.binding,
                     .absent = true,
                     .unexpired = (dormant.absent_since != never || dormant_.is_reserved(dormant)) &&
                                  now < dormant_.held_until(dormant)};
    if (is_autoconfigured(dormant.binding)) name_guest(result, guests_.find(dormant.nic));
    return result;
}

/// Only the preferences with the longest prefix count, and one match among them is enough.
bool Admission::is_preferred(const Binding& binding) const {
    const Port& port = ports_.all().at(binding.key.port);
    std::optional<std::uint8_t> longest;
    for (const Preference* entry : policy_.preferences.covering(binding.key.prefix)) {
        if (!entry->bridge.empty() && entry->bridge != port.bridge_name) continue;
        if (entry->prefix.length() < longest) break;
        longest = entry->prefix.length();
        if ((entry->port.empty() || entry->port == port.name) &&
            entry->mac.value_or(binding.mac()) == binding.mac() &&
            entry->method.value_or(binding.key.method) == binding.key.method)
            return true;
    }
    return !longest;
}

GuestNic Admission::declared_owner(const Binding& binding) const {
    if (guests_.all().empty()) return {};
    const Port& port = ports_.all().at(binding.key.port);
    const auto& wanted = binding.key.prefix;
    auto prefixes = guests_.covering(wanted);
    prefixes.push_back(wanted);
    const Guest* own = guests_.sender(port, binding.mac()).guest;
    // An address that is made from a declared MAC is that guest's, even if it has never used it.
    GuestNic other = guests_.find(wanted.address().embedded_mac().value_or(MacAddress{}));
    const auto shares_link = [&](const Nic& nic) {
        return nic.may_be_on(port.bridge_name, port.is_on_one_link ? nic.link_vlan : binding.link.vlan);
    };
    if (other && (other.guest == own || !is_autoconfigured(binding) || !shares_link(*other.nic))) other = {};
    for (const auto& prefix : prefixes) {
        const Contender reservation{.binding = Binding{.key = {prefix}}, .reserved = true};
        if (precedence(reservation, contender(binding)) != Verdict::wins) continue;
        for (const auto& declared :
             binding.key.method == Method::manual ? guests_.with(prefix) : guests_.holders_of(prefix))
            if (declared.guest == own) {
                other = {};
                break;
            } else if (shares_link(*declared.nic)) {
                other = declared;
            }
    }
    return other;
}

bool Admission::may_choose(const Binding& binding) const {
    const Port& port = ports_.all().at(binding.key.port);
    const auto& address = binding.key.prefix.address();
    if (port.policy.first_come || address.is_link_local()) return true;
    const auto sender = guests_.sender(port, binding.mac());
    return address.embedded_mac() == binding.mac() && (!sender || sender.nic->mac == binding.mac());
}

Refusal Admission::judge_policy(const Binding& binding) const {
    const auto& attributes = ports_.all().at(binding.key.port).policy[binding.key.prefix.family()];
    if (!policy_.of(binding.key).enabled || attributes.trust || binding.link.vlan.is_reserved())
        return Refusal::method_off;
    if (facts_.is_infrastructure(claim_of(binding)) || Prober::is_probe_address(binding.key.prefix.address()))
        return Refusal::infrastructure;
    // A server may lease a router's address to a guest, but no guest may self-assign it.
    if (binding.key.method == Method::slaac && facts_.is_ipv4_router(claim_of(binding)))
        return Refusal::infrastructure;
    if (declared_owner(binding)) return Refusal::declared;
    // A server confirms any address of the link, so a lease known only from a Confirm is the guest's own
    // choice.
    const bool is_chosen = binding.key.method == Method::dhcp
                               ? binding.lease.open_ended && binding.key.prefix.family() == Family::ipv6
                               : binding.key.method != Method::manual;
    if (is_chosen && !may_choose(binding)) return Refusal::not_given;
    return is_preferred(binding) ? Refusal::none : Refusal::reserved;
}

Refusal Admission::judge(const Binding& candidate) const {
    if (const auto refusal = judge_policy(candidate); refusal != Refusal::none) return refusal;
    const Port& port = ports_.all().at(candidate.key.port);
    const auto declared = guests_.find(candidate.mac());
    if (blocks_.refused_macs.find({mac_key(port, candidate.key.vlan, candidate.mac()), port.index}) !=
            nullptr &&
        !(declared && guests_.is_on(*declared.guest, port.index)))
        return Refusal::wrong_mac;
    if (is_owned_elsewhere(candidate)) return Refusal::elsewhere;
    bool needs_quota = true;
    for (const Binding* row : table_.at(claim_of(candidate))) {
        if (row->in_force() && verdict(*row, candidate) == Verdict::wins) return Refusal::outranked;
        const bool replaced = row->key.method != Method::manual && !row->is_pending();
        if (replaced && row->anchor().is_beside(candidate.anchor())) needs_quota = false;
    }
    return needs_quota ? check_quota(candidate, 1) : Refusal::none;
}

Refusal Admission::judge_self_assigned(const Binding& candidate) const {
    const auto wins = [&](const Contender& holder) {
        auto challenger = contender(candidate);
        challenger.confirmed_only = candidate.key.method == Method::dhcp;
        return precedence(holder, challenger) == Verdict::wins;
    };
    const auto claim = claim_of(candidate);
    for (const Binding* row :
         candidate.key.method == Method::dhcp ? table_.owners_of(claim) : table_.covering(claim)) {
        auto holder = contender(*row);
        if (row->key.method == Method::dhcp && !row->anchor().is_beside(candidate.anchor()))
            name_guest(holder, guests_.sender(ports_.all().at(row->key.port), row->mac()));
        if (row->in_force() && wins(holder)) return Refusal::outranked;
    }
    for (const NamedBinding* row : dormant_.covering(claim))
        if (wins(contender(*row, candidate.created))) return Refusal::held;
    const Anchor* prover = policy_.has_send() ? proven_cgas.find(claim_of(candidate)) : nullptr;
    if (prover != nullptr && candidate.key.method != Method::send && *prover != candidate.anchor() &&
        table_.owners_of(claim_of(candidate)).empty())
        return Refusal::held;
    const auto refusal = judge(candidate);
    return refusal == Refusal::none && !may_choose(candidate) ? Refusal::not_given : refusal;
}

Refusal Admission::check_quota(const Binding& like, std::size_t more) const {
    const Port& port = ports_.all().at(like.key.port);
    const auto family = like.key.prefix.family();
    if (blocks_.saturated.contains(port.index) ||
        table_.tally_of(port.subscriber(like.key.vlan), family).all + more > port.policy[family].max_bindings)
        return Refusal::port_full;
    return table_has_capacity(port.index, more) ? Refusal::none : Refusal::table_full;
}

std::size_t Admission::promise_to(const Port& port) const {
    const auto held = table_.count(port.index, Family::ipv4) + table_.count(port.index, Family::ipv6);
    return port.policy.ipv4.trust && port.policy.ipv6.trust
               ? 0
               : reserved_per_port - std::min(reserved_per_port, held);
}

std::size_t Admission::promised_room() const {
    std::size_t promised = 0;
    for (const auto& [index, port] : ports_.all()) promised += promise_to(port);
    return promised;
}

bool Admission::table_has_capacity(IfIndex port, std::size_t more) const {
    if (capacity_used() + more > policy_.capacity) return false;
    const std::size_t spare = policy_.capacity - capacity_used() - more;
    const auto own = promise_to(ports_.all().at(port));
    return spare >= reserved_per_port * ports_.all().size() || more <= own || spare + own >= promised_room();
}

bool Admission::is_owned_elsewhere(const Binding& binding) const {
    const auto port = binding.key.port;
    const auto is_lost = [&](Method method) {
        return blocks_.addresses_elsewhere.contains({claim_of(binding), port, method}) &&
               policy_.methods.at(binding.key.prefix.family(), method).rank <= policy_.of(binding.key).rank;
    };
    return (!blocks_.addresses_elsewhere.empty() && std::ranges::any_of(methods_by_precedence, is_lost)) ||
           (!blocks_.macs_elsewhere.empty() && std::ranges::any_of(binding.macs, [&](const MacAddress& mac) {
               return blocks_.macs_elsewhere.contains(
                   {mac_key(ports_.all().at(port), binding.key.vlan, mac), port});
           }));
}

std::size_t Admission::capacity_used() const {
    return table_.count() - table_.file_count() + std::max(table_.file_count(), policy_.file_bindings) +
           dormant_.manual_count() + guests_.absent_addresses();
}

}  // namespace savi
