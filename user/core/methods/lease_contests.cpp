#include "core/methods/lease_contests.hpp"

#include <algorithm>

namespace savi {
namespace {

/// A client has found a conflict by then, if it looks for one.
constexpr Duration time_to_decline = std::chrono::seconds(30);
/// Of the addresses that are being probed for. One Confirm may name many.
constexpr std::ptrdiff_t most_confirms_per_port = 64;

/// The same client on the same port. It may send from two MACs, as when a bridge in the guest has taken
/// another.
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
    for (const Binding* row : context_.table.at(claim))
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
    if (proof == Proof::granted) return arbiter_.judge(candidate);
    // No server has granted this, so the rank of DHCP does not help it.
    for (const Binding* row : context_.table.at(claim_of(candidate)))
        if (row->key.method != Method::dhcp && row->in_force() && !row->is_anchored_at(candidate.anchor()))
            return Refusal::outranked;
    return arbiter_.judge_self_assigned(candidate);
}

bool LeaseContests::may_object(const Binding& owner, const Binding& candidate, Proof proof, Time now) const {
    if (!context_.ports.all().at(owner.key.port).up) return false;
    if (proof == Proof::confirmed) return true;
    const bool given_away = owner.lease.doubted && !may_be_one_client(owner, candidate);
    return !given_away &&
           (owner.lease.open_ended || owner.expires > now + context_.policy.timing.max_dhcp_response_time);
}

/// A server that gives the address to another client has ended the dormant lease. But a guest with another
/// MAC and the same identity may only have copied that.
Time LeaseContests::held_until(const Binding& candidate) const {
    Time until = Time::min();
    for (const NamedBinding* row : dormant_.covering(claim_of(candidate)))
        if (const auto& lease = row->binding;
            lease.key.method == Method::dhcp && row->absent_since != never &&
            lease.key.prefix == candidate.key.prefix && !lease.names_mac(candidate.mac()) &&
            may_be_one_client(lease, candidate))
            until = std::max(until, dormant_.held_until(*row));
    return until;
}

void LeaseContests::extend(const Binding& owner, Binding candidate) {
    candidate.created = owner.created;
    // A server goes on knowing the lease by an identifier that a later request leaves out.
    if (candidate.lease.identifier == ClientId::none) candidate.lease.identifier = owner.lease.identifier;
    if (owner.names_mac(candidate.mac()))
        candidate.macs = owner.macs;
    else
        candidate.macs.push_back(owner.mac());
    context_.put(candidate);
}

void LeaseContests::propose_together(std::vector<Binding> candidates, Time now) {
    if (candidates.empty()) return;
    const auto first = candidates.front();
    if (!context_.is_present(first.anchor(), first.link)) return;
    const auto refusal = arbiter_.judge_room(first.key.port, first.key.prefix.family(), candidates.size());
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
    if (!room_.make_room(first, retry, now)) arbiter_.report(refusal, first);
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
    const auto held = held_until(candidate);
    if (refusal == Refusal::none && !contested && proof == Proof::granted && held <= now) {
        deferred_.erase(claim);
        return arbiter_.install(candidate);
    }
    // To decline what is only a copy of another's lease would end that at some servers.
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
        now < owner->created + context_.policy.timing.max_dhcp_response_time)
        return context_.notify(AlertType::collision, candidate, "its request is a copy of the owner's");

    const auto is_confirm_of_port = [&](const auto& entry) {
        return entry.second.proof == Proof::confirmed &&
               entry.second.candidate.key.port == candidate.key.port;
    };
    if (proof == Proof::confirmed &&
        std::ranges::count_if(contests_, is_confirm_of_port) >= most_confirms_per_port)
        return;

    // A Confirm tells no lifetime, but a binding that moves knows its own.
    if (owner != nullptr && proof == Proof::confirmed) {
        candidate.expires = owner->expires;
        candidate.lease = owner->lease;
    }
    // A lease displaces a Confirm that waits. Otherwise the first keeps its turn.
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
    if (!context_.is_present(candidate.anchor(), candidate.link)) return;
    if (answer.from == Answer::From::upstream)
        return context_.notify(AlertType::collision, candidate, "a host behind a trusted port has it");
    if (const Binding* owner = incumbent(claim)) {
        if (owner->is_anchored_at(candidate.anchor()))
            return proof == Proof::granted ? extend(*owner, candidate) : void();
        if (answer.came() || owner->created > candidate.created)
            return context_.notify(AlertType::collision, candidate, "its owner still answers");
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
        if (waiting.expires > now && context_.is_present(waiting.anchor(), waiting.link))
            propose(std::move(waiting), Proof::granted, now);
    }
}

}  // namespace savi
