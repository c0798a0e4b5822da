#include "core/methods/dhcp/lease_contests.hpp"

#include <algorithm>

namespace savi {
namespace {

/// A client that checks for conflicts has declined by then.
constexpr Duration time_to_decline = std::chrono::seconds(30);
/// Limits the addresses being probed, since one Confirm may name many.
constexpr std::ptrdiff_t most_confirms_per_port = 64;

/// The same client on the same port, perhaps from a second MAC such as that of a bridge in the guest.
bool is_same_client(const Binding& owner, const Binding& candidate) {
    const bool ipv4 = owner.key.prefix.family() == Family::ipv4;
    const auto which = ipv4 ? std::size_t{0} : std::size_t{1};
    const auto identity = identities_of(owner).at(which);
    return owner.is_anchored_at(candidate.anchor()) ||
           (owner.key == candidate.key && identity != ClientId::none &&
            identity == identities_of(candidate).at(which));
}

}  // namespace

const Binding* LeaseContests::incumbent(const Claim& claim) const {
    for (const Binding* row : table_.at(claim))
        if (row->key.method == Method::dhcp && row->in_force()) return row;
    return nullptr;
}

const Binding* LeaseContests::candidate(const Claim& claim) const {
    const auto found = contests_.find(claim);
    return found != contests_.end() ? &found->second.candidate : nullptr;
}

bool LeaseContests::was_held_back(const Anchor& anchor, const Claim& claim) const {
    return held_back_.find({claim, anchor}) != nullptr;
}

void LeaseContests::hold_back(const Binding& candidate, Time now) {
    held_back_.put({claim_of(candidate), candidate.anchor()}, {}, now + time_to_decline);
}

Refusal LeaseContests::judge(const Binding& candidate, Proof proof) const {
    return proof == Proof::granted ? arbiter_.judge(candidate) : arbiter_.judge_self_assigned(candidate);
}

bool LeaseContests::may_object(const Binding& owner, const Binding& candidate, Proof proof, Time now) const {
    // The router follows the server to the later subscriber's VLAN, so the earlier one has lost the address.
    const auto is_subscriber = [&](const Binding& row) {
        return ports_.all().at(row.key.port).has_subscribers();
    };
    if (proof == Proof::granted && is_subscriber(owner) && is_subscriber(candidate) &&
        !may_be_one_client(owner, candidate))
        return false;
    auto holder = arbiter_.contender(owner);
    holder.unexpired = owner.lease.open_ended || owner.expires > now + policy_.timing.max_dhcp_response_time;
    holder.link_down = !ports_.all().at(owner.key.port).up;
    auto challenger = arbiter_.contender(candidate);
    challenger.confirmed_only = proof == Proof::confirmed;
    return precedence(holder, challenger) == Verdict::wins_if_alive;
}

/// Until when dormant leases keep the address from the candidate.
Time LeaseContests::held_until(const Binding& candidate, Time now) const {
    Time until = Time::min();
    for (const NamedBinding* row : dormant_.covering(claim_of(candidate)))
        if (precedence(arbiter_.contender(*row, now), arbiter_.contender(candidate)) == Verdict::wins)
            until = std::max(until, dormant_.held_until(*row));
    return until;
}

void LeaseContests::extend(const Binding& owner, Binding candidate) {
    candidate.created = owner.created;
    // A server goes on knowing the lease by an identifier that a later request leaves out.
    if (candidate.lease.identifier == ClientId::none) candidate.lease.identifier = owner.lease.identifier;
    // A unicast renewal may pass a relay unmarked.
    if (candidate.lease.circuit == CircuitId()) candidate.lease.circuit = owner.lease.circuit;
    if (owner.names_mac(candidate.mac()))
        candidate.macs = owner.macs;
    else
        candidate.macs.push_back(owner.mac());
    arbiter_.update(candidate);
}

void LeaseContests::propose_together(std::vector<Binding> candidates, Time now) {
    if (candidates.empty()) return;
    const auto first = candidates.front();
    if (!ports_.is_present(first.anchor(), first.link)) return;
    const auto refusal = arbiter_.check_quota(first, candidates.size());
    if (refusal == Refusal::none) {
        for (auto& each : candidates) propose(std::move(each), Proof::granted, now);
        return;
    }
    for (const auto& each : candidates) hold_back(each, now);
    const auto retry = [this, candidates](Time then) mutable {
        std::erase_if(candidates,
                      [&](const Binding& each) { return !was_held_back(each.anchor(), claim_of(each)); });
        propose_together(std::move(candidates), then);
    };
    if (!quota_.reclaim(first, retry, now)) arbiter_.report(refusal, first);
}

void LeaseContests::propose(Binding candidate, Proof proof, Time now) {
    const auto claim = claim_of(candidate);
    candidate.state = State::bound;
    const Binding* owner = incumbent(claim);
    if (owner != nullptr && proof == Proof::granted && is_same_client(*owner, candidate))
        return extend(*owner, std::move(candidate));
    if (owner != nullptr && owner->is_anchored_at(candidate.anchor())) return;

    const auto refusal = judge(candidate, proof);
    const bool contested = owner != nullptr && may_object(*owner, candidate, proof, now);
    const auto held = held_until(candidate, now);
    if (refusal == Refusal::none && !contested && proof == Proof::granted && held <= now) {
        deferred_.erase(claim);
        return arbiter_.install(candidate);
    }
    // Declining a mere copy of another client's lease would end that lease at some servers.
    if (proof == Proof::granted && (owner == nullptr || !may_be_one_client(*owner, candidate)))
        hold_back(candidate, now);
    if (refusal != Refusal::none) return arbiter_.report(refusal, candidate);
    if (held > now) {
        arbiter_.report(Refusal::held, candidate);
        deferred_.put(claim, std::move(candidate), held);
        return;
    }
    if (contested && candidate.transaction != TransactionId{} &&
        owner->transaction == candidate.transaction && owner->mac() == candidate.mac() &&
        now < owner->created + policy_.timing.max_dhcp_response_time)
        return outbox_.notify(AlertType::collision, candidate, "its request is a copy of the owner's");

    const auto is_confirm_of_port = [&](const auto& entry) {
        return entry.second.proof == Proof::confirmed &&
               ports_.subscriber_of(entry.second.candidate.anchor()) ==
                   ports_.subscriber_of(candidate.anchor());
    };
    if (proof == Proof::confirmed &&
        std::ranges::count_if(contests_, is_confirm_of_port) >= most_confirms_per_port)
        return;

    // A Confirm carries no lifetime, so a moving binding keeps its own.
    if (owner != nullptr && proof == Proof::confirmed) {
        candidate.expires = owner->expires;
        candidate.lease = owner->lease;
    }
    // A granted lease displaces a pending Confirm. Otherwise the first candidate stays.
    if (const auto running = contests_.find(claim); running != contests_.end()) {
        if (proof == Proof::confirmed) return;
        if (running->second.proof == Proof::granted) {
            if (running->second.candidate.anchor() == candidate.anchor())
                running->second.candidate = candidate;
            return;
        }
    }
    ProbeRequest request{.claim = claim, .purpose = Purpose::lease, .claimant = candidate.anchor()};
    if (contested) request.owners = prober_.witnesses_of(*owner);
    if (proof == Proof::confirmed) request.upstream = {claim.prefix.address()};
    request.awaits_proxies = proof == Proof::confirmed && owner == nullptr;
    contests_[claim] = {std::move(candidate), proof};
    prober_.ask(std::move(request), std::bind_front(&LeaseContests::decide, this, claim), now);
}

void LeaseContests::decide(const Claim& claim, const Answer& answer, Time /*now*/) {
    const auto [candidate, proof] = std::move(contests_.extract(claim).mapped());
    if (!ports_.is_present(candidate.anchor(), candidate.link)) return;
    if (answer.from == Answer::From::upstream)
        return outbox_.notify(AlertType::collision, candidate, "a host behind a trusted port has it");
    if (const Binding* owner = incumbent(claim)) {
        if (owner->is_anchored_at(candidate.anchor()))
            return proof == Proof::granted ? extend(*owner, candidate) : void();
        if (answer.came() || owner->created > candidate.created)
            return outbox_.notify(AlertType::collision, candidate, "its owner still answers");
    }
    if (const auto refusal = judge(candidate, proof); refusal != Refusal::none)
        return arbiter_.report(refusal, candidate);
    arbiter_.install(candidate);
}

void LeaseContests::withdraw(const Anchor& anchor, const Claim& claim) {
    held_back_.erase({claim, anchor});
    if (const Binding* waiting = deferred_.find(claim); waiting != nullptr && waiting->anchor() == anchor)
        deferred_.erase(claim);
    if (const Binding* waiting = candidate(claim); waiting != nullptr && waiting->anchor() == anchor) {
        contests_.erase(claim);
        prober_.cancel(claim, Purpose::lease);
    }
}

void LeaseContests::advance(Time now) {
    held_back_.erase_due(now);
    while (const auto claim = deferred_.first_due(now)) {
        auto waiting = std::move(*deferred_.find(*claim));
        deferred_.erase(*claim);
        if (waiting.expires > now && ports_.is_present(waiting.anchor(), waiting.link))
            propose(std::move(waiting), Proof::granted, now);
    }
}

}  // namespace savi
