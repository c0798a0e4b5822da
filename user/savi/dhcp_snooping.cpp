#include "savi/dhcp_snooping.hpp"

#include <algorithm>

namespace savi {
namespace {

constexpr Duration ended_lease_memory = std::chrono::hours(1);
/// A client that is still in DAD cannot answer a probe, and would give its address up on hearing one.
constexpr Duration dad_time = std::chrono::seconds(3);

}  // namespace

void DhcpSnooping::on_client(const Anchor& anchor, const Link& link, const DhcpMessage& message, Time seen) {
    if (!context_.ports.all().at(anchor.port).attributes[message.family].dhcp_snooping ||
        !context_.policy.methods.at(message.family, Method::dhcp).enabled)
        return;
    switch (message.kind) {
        case DhcpKind::release:  // EVE_DHCP_RELEASE
        case DhcpKind::decline:  // EVE_DHCP_DECLINE
            for (const auto& lease : message.leases) end_lease(anchor, {link, lease.prefix}, seen);
            return;
        case DhcpKind::discover:
        case DhcpKind::rapid_commit:  // EVE_DHCP_SOLICIT_RC
        case DhcpKind::request:       // EVE_DHCP_REQUEST
        case DhcpKind::reboot:        // EVE_DHCP_REBOOT
        case DhcpKind::confirm:       // EVE_DHCP_CONFIRM
        case DhcpKind::renew:         // EVE_DHCP_RENEW
        case DhcpKind::rebind:        // EVE_DHCP_REBIND
            // In every state, unlike section 6.4: a renewal does meet NO_BIND where savid started after the
            // lease, and the answer to a reboot in BOUND does extend the lease.
            return transactions_.open(anchor, link, message, seen);
        case DhcpKind::inform:
        case DhcpKind::reply:
        case DhcpKind::other: return;
    }
}

/// EVE_DHCP_REPLY
void DhcpSnooping::on_server(const Link& link, const DhcpMessage& message, Time seen, Time now) {
    if (message.kind != DhcpKind::reply || !message.success) return;
    const auto request = transactions_.answer(link, message, seen);
    if (!request) return;
    if (!message.leases.empty()) return grant_all(*request, link, message, seen, now);

    // Section 6.4.2.1, case 2.B
    for (const auto& prefix : request->confirming) {
        auto candidate = make_binding(prefix, Method::dhcp, request->anchor, link, seen);
        candidate.transaction = request->transaction;
        candidate.expires = after(seen, context_.policy.timing.dhcp_default_lease);
        propose(candidate, true, now);
    }
}

void DhcpSnooping::grant_all(const PendingRequest& request, const Link& link, const DhcpMessage& reply,
                             Time seen, Time now) {
    std::vector<Binding> additions;
    for (const auto& lease : reply.leases) {
        if (lease.lifetime == Duration{}) {
            end_lease(request.anchor, {link, lease.prefix}, seen);
            continue;
        }
        auto candidate = make_binding(lease.prefix, Method::dhcp, request.anchor, link, seen);
        candidate.transaction = request.transaction;
        candidate.expires = after(after(seen, lease.lifetime), context_.policy.timing.max_dhcp_response_time);
        const Binding* held = context_.table.enforced(candidate.key);
        if (held != nullptr && held->key.method != Method::manual)
            propose(candidate, false, now);
        else
            additions.push_back(std::move(candidate));
    }
    if (additions.empty()) return;

    // Section 11.5: a reply that does not fit whole binds nothing new.
    const auto refusal = arbiter_.judge_room(request.anchor.port, reply.family, additions.size());
    if (refusal != Refusal::none) return arbiter_.report(refusal, additions.front());
    for (auto& candidate : additions) propose(std::move(candidate), false, now);
}

Refusal DhcpSnooping::judge(const Binding& candidate, bool confirmed_only) const {
    if (!confirmed_only) return arbiter_.judge(candidate);
    // No server has granted this, so the rank of DHCP does not help it.
    for (const Binding* row : context_.table.at(claim_of(candidate)))
        if (row->key.method != Method::dhcp && row->in_force() && !row->is_anchored_at(candidate.anchor()))
            return Refusal::outranked;
    return arbiter_.judge_self_assigned(candidate);
}

const Binding* DhcpSnooping::incumbent(const Claim& claim) const {
    for (const Binding* row : context_.table.at(claim))
        if (row->key.method == Method::dhcp && row->in_force()) return row;
    return nullptr;
}

void DhcpSnooping::propose(Binding candidate, bool confirmed_only, Time now) {
    const auto claim = claim_of(candidate);
    const auto& timing = context_.policy.timing;
    candidate.state = State::bound;
    const Binding* owner = incumbent(claim);
    if (owner != nullptr && owner->is_anchored_at(candidate.anchor())) {
        if (confirmed_only) return;
        candidate.created = owner->created;
        return context_.put(candidate);
    }
    if (const auto refusal = judge(candidate, confirmed_only); refusal != Refusal::none)
        return arbiter_.report(refusal, candidate);

    // A Confirm tells no lifetime, but a binding that moves knows its own.
    if (owner != nullptr && confirmed_only) candidate.expires = owner->expires;
    const bool owner_may_object = owner != nullptr && context_.ports.all().at(owner->key.port).up &&
                                  (confirmed_only || owner->expires > now + timing.max_dhcp_response_time);
    if (!owner_may_object && !confirmed_only) return arbiter_.install(candidate);
    if (owner_may_object && candidate.key.prefix.family() == Family::ipv6 && now < owner->created + dad_time)
        return context_.notify(Trouble::collision, candidate, "its owner has only just got it");
    if (owner_may_object && candidate.transaction != TransactionId{} &&
        owner->transaction == candidate.transaction && owner->mac() == candidate.mac() &&
        now < owner->created + timing.max_dhcp_response_time)
        return context_.notify(Trouble::collision, candidate, "its request is a copy of the owner's");

    if (Contest* running = contests_.find(claim)) {
        if (running->candidate.anchor() == candidate.anchor() && !confirmed_only)
            running->candidate = candidate;
        return;
    }
    Contest contest{candidate, confirmed_only, {}, now + timing.tent_lt};
    if (owner_may_object) contest.witnesses = witnesses_of(*owner);
    for (const auto& key : contest.witnesses) context_.await_owner(*context_.table.find(key), now);
    probe(contests_.put(claim, std::move(contest), now + timing.t_wait));
}

/// A prefix cannot be probed, so an address of the same router answers for it.
std::vector<BindingKey> DhcpSnooping::witnesses_of(const Binding& owner) const {
    if (owner.key.prefix.is_address()) return {owner.key};
    for (const Binding* row : context_.table.on_port(owner.key.port))
        if (row->key.prefix.is_address() && row->in_force() && row->anchor() == owner.anchor())
            return {owner.key, row->key};
    return {owner.key};
}

void DhcpSnooping::probe(const Contest& contest) {
    const auto& link = contest.candidate.link;
    const auto source = context_.own_mac(link);
    for (const auto& key : contest.witnesses)
        if (const Binding* row = context_.table.find(key); row != nullptr && key.prefix.is_address())
            context_.send_to(row->anchor(), ownership_probe(source, key.prefix.address()));
    if (contest.confirmed_only)
        context_.ask_inward(link, ownership_probe(source, contest.candidate.key.prefix.address()));
}

void DhcpSnooping::decide(const Contest& contest, Time now) {
    const auto& candidate = contest.candidate;
    const Port* port = context_.ports.find(candidate.key.port);
    if (port == nullptr || port->link_of(candidate.key.vlan) != candidate.link) return;

    if (const Binding* owner = incumbent(claim_of(candidate))) {
        const bool came_meanwhile = owner->created > candidate.created;
        const bool answered = std::ranges::any_of(contest.witnesses, [&](const BindingKey& key) {
            const Binding* row = context_.table.find(key);
            return row != nullptr &&
                   context_.has_answered(*row, contest.deadline - context_.policy.timing.tent_lt, now);
        });
        if (owner->is_anchored_at(candidate.anchor())) return;
        if (answered || came_meanwhile)
            return context_.notify(Trouble::collision, candidate, "its owner still answers");
    }
    if (const auto refusal = judge(candidate, contest.confirmed_only); refusal != Refusal::none)
        return arbiter_.report(refusal, candidate);
    arbiter_.install(candidate);
}

void DhcpSnooping::on_inner_advertisement(const Claim& claim) {
    const Contest* contest = contests_.find(claim);
    if (contest == nullptr || !contest->confirmed_only) return;
    context_.notify(Trouble::collision, contest->candidate, "a host behind a trusted port has it");
    contests_.erase(claim);
}

/// Only the anchor that holds a lease can end it: the binding anchor check of section 6.3.2.
void DhcpSnooping::end_lease(const Anchor& anchor, const Claim& claim, Time now) {
    if (const Contest* contest = contests_.find(claim);
        contest != nullptr && contest->candidate.anchor() == anchor)
        contests_.erase(claim);
    if (const Binding* row = incumbent(claim); row != nullptr && row->is_anchored_at(anchor))
        expire(*row, now);
}

void DhcpSnooping::expire(const Binding& row, Time now) {
    if (row.in_force() && row.key.prefix.family() == Family::ipv6 && row.key.prefix.is_address()) {
        if (const auto oldest = ended_.first_due(never);
            oldest && ended_.entries().size() >= context_.policy.capacity)
            ended_.erase(*oldest);
        ended_.put(claim_of(row), row.mac(), now + ended_lease_memory);
    }
    arbiter_.remove(row);
}

bool DhcpSnooping::clings_to_ended_lease(const Claim& claim, const Anchor& anchor, Time now) {
    const MacAddress* holder = ended_.find(claim);
    if (holder == nullptr || *holder != anchor.mac) return false;
    ended_.reschedule(claim, now + ended_lease_memory);
    return true;
}

void DhcpSnooping::advance(Time now) {
    transactions_.advance(now);
    ended_.erase_due(now);
    while (const auto claim = contests_.first_due(now)) {
        const Contest contest = *contests_.find(*claim);
        if (now < contest.deadline) {
            probe(contest);
            contests_.reschedule(*claim, contest.deadline);
        } else {
            contests_.erase(*claim);
            decide(contest, now);
        }
    }
}

Time DhcpSnooping::next_due() const {
    return std::min({transactions_.next_due(), contests_.next_due(), ended_.next_due()});
}

}  // namespace savi
