#include "core/methods/fcfs/first_come.hpp"

#include <algorithm>

namespace savi {

const Binding* FirstCome::find(const Claim& claim) const {
    for (const Binding* row : table_.at(claim))
        if (row->key.method == Method::slaac) return row;
    return nullptr;
}

/// An address outlives the advertisements of its prefix, also when its host moves.
bool FirstCome::is_on_link(const Claim& claim) const {
    const auto is_it = [&](const NamedBinding* row) {
        return row->binding.key.method == Method::slaac && row->binding.key.prefix == claim.prefix;
    };
    return facts_.is_on_link(claim) || find(claim) != nullptr ||
           std::ranges::any_of(dormant_.covering(claim), is_it);
}

/// Whether a dormant row shows that the address's last owner was no proxy, so probes need not wait for one.
bool FirstCome::was_prompt(const Claim& claim) const {
    return std::ranges::any_of(dormant_.covering(claim), [&](const NamedBinding* row) {
        return row->binding.key.prefix == claim.prefix && row->binding.answers_promptly;
    });
}

bool FirstCome::is_open_to(const Anchor& anchor, const Claim& claim, Time now) const {
    return is_on_link(claim) && !dhcp_.has_lost(claim, anchor) &&
           arbiter_.judge_self_assigned(make_binding(claim.prefix, Method::slaac, anchor, claim.link, now)) ==
               Refusal::none;
}

bool FirstCome::awaits(const Anchor& anchor, const Claim& claim) const {
    const ProbeRequest* request = prober_.find(claim, Purpose::first_come);
    return request != nullptr && request->claimant == anchor;
}

bool FirstCome::may_claim(const Claimant& claimant, const Claim& claim, Time now) {
    const auto& from = claimant.anchor;
    const bool by_dad = claimant.trigger == Trigger::dad;
    const auto candidate = make_binding(claim.prefix, Method::slaac, from, claim.link, now);
    const auto refusal = arbiter_.judge_self_assigned(candidate);
    // RFC 8074 section 6.1.2.2. An owner answers for itself, and a lease of the asker may be on its way.
    // A guest without first_come would otherwise prefer a temporary address from which it cannot send.
    const Port& port = ports_.all().at(from.port);
    const bool is_useless =
        refusal == Refusal::not_given && !port.is_monitored() && !port.policy.awaits_manager;
    if (by_dad && (refusal == Refusal::reserved || refusal == Refusal::declared || is_useless) &&
        table_.at(claim).empty() && prober_.find(claim, Purpose::lease) == nullptr)
        defender_.object(from, claim);

    std::string_view cause;
    if (!claim.prefix.address().is_assignable()) {
        cause = "no host can own it";
    } else if (!is_on_link(claim)) {
        cause = "it is in no on-link prefix";
        if (claim.prefix.family() == Family::ipv6) facts_.solicit(claim.link, from.port, now);
    } else if (facts_.is_own_invention(claim, from.port) && table_.covering(claim).empty()) {
        cause = "only the guest itself advertises its prefix";
    } else if (dhcp_.has_lost(claim, from)) {
        cause = "its lease has ended";
        dhcp_.note_clinging(claim, now);
    }
    // DAD for an address that is refused is not spoofing.
    if (!cause.empty() && !by_dad) outbox_.notify(AlertType::spoofing, candidate, cause);
    if (!cause.empty()) return false;
    if (is_over_quota(refusal)) quota_.reclaim(candidate, {}, now);
    if (is_over_quota(refusal) || !by_dad) arbiter_.report(refusal, candidate);
    return refusal == Refusal::none;
}

void FirstCome::on_dad(const Anchor& from, const Claim& claim, Time now) {
    on_claim({from, Trigger::dad}, claim, now);
}

void FirstCome::on_data(const Anchor& from, const Claim& claim, Time now) {
    on_claim({from, Trigger::data}, claim, now);
}

void FirstCome::on_claim(const Claimant& claimant, const Claim& claim, Time now) {
    const auto& from = claimant.anchor;
    const Binding* row = find(claim);
    // RFC 8074 section 6.2: a leased or manual address gets no second binding.
    if ((row != nullptr && row->is_anchored_at(from)) || table_.is_bound_to(from, claim) ||
        awaits(from, claim) || !may_claim(claimant, claim, now))
        return;
    if (row == nullptr) {
        if (claim.prefix.family() == Family::ipv6) groups_.join(claim);
        return enter_testing(make_binding(claim.prefix, Method::slaac, from, claim.link, now),
                             State::tentative, claimant, now);
    }
    // Unlike in the RFC, the first claim stands, or both hosts would give up the address.
    if (row->state == State::tentative) {
        if (claimant.trigger == Trigger::dad && !from.is_beside(row->anchor()) && from.mac != row->mac())
            defender_.object(from, claim);
        return;
    }
    // Likewise the first challenger, unless the second is P itself on another port.
    const ProbeRequest* running = prober_.find(claim, Purpose::first_come);
    if (running == nullptr || !running->claimant ||
        (from.mac == row->mac() && running->claimant->mac != row->mac()))
        enter_testing(*row, State::testing_vp, claimant, now);
}

/// Whether a preference gives the address to a local port. A preference that names only a method may be met
/// by a host behind another SAVI device.
bool FirstCome::is_reserved_here(const Claim& claim) const {
    return std::ranges::any_of(policy_.preferences.covering(claim.prefix), [&](const Preference* entry) {
        const Port* port = ports_.find(entry->port);
        return port != nullptr && port->carries(claim.link) && port->validates(claim.prefix.family());
    });
}

void FirstCome::on_upstream_dad(const Anchor& from, const Claim& claim, Time now) {
    const Binding* row = find(claim);
    const bool reserved = from.port != claim.link.bridge && is_reserved_here(claim);
    if (row == nullptr) {
        if (reserved && table_.at(claim).empty()) defender_.object(from, claim);
    } else if (row->state != State::tentative) {
        if (row->state != State::testing_tp_lt) enter_testing(*row, State::testing_tp_lt, std::nullopt, now);
    } else if (from.mac != row->mac()) {  // P's own DAD may echo from the uplink
        defender_.object(reserved ? from : row->anchor(), claim);
        if (!reserved) enter_no_bind(*row);
    }
}

void FirstCome::on_upstream_probe(const Anchor& from, const Claim& claim, Time now) {
    if (table_.at(claim).empty() && from.port != claim.link.bridge && is_reserved_here(claim))
        defender_.object(from, claim);
    if (const Binding* row = find(claim); row != nullptr && row->state == State::valid)
        enter_testing(*row, State::testing_tp_lt, std::nullopt, now);
}

void FirstCome::on_silent_claimant(const Binding& asked) {
    const Binding* row = find(claim_of(asked));
    if (row != nullptr && row->key == asked.key && row->anchor() == asked.anchor()) enter_no_bind(*row);
}

void FirstCome::expire(Binding row, Time now) {
    if (row.state != State::valid && prober_.find(claim_of(row), Purpose::first_come) != nullptr) {
        row.expires = now + policy_.timing.tent_lt;  // a host is not ready to answer
        return arbiter_.update(row);
    }
    if (row.state == State::tentative) return enter_no_bind(row);
    // The datapath only flags data from P, so the lifetime is renewed here.
    if (!prober_.has_sent(row, row.expires - policy_.timing.default_lt, now))
        return enter_testing(std::move(row), State::testing_tp_lt, std::nullopt, now);
    row.state = State::valid;
    row.expires = after(now, policy_.timing.default_lt);
    arbiter_.update(row);
}

/// A claimant's own DAD proves nothing: it may be crafted so that the owner does not hear it.
void FirstCome::enter_testing(Binding row, State state, std::optional<Claimant> claimant, Time now) {
    const auto claim = claim_of(row);
    ProbeRequest request{.claim = claim, .purpose = Purpose::first_come};
    if (state != State::tentative) request.owners = {row};
    if (claimant) {
        request.claimant = claimant->anchor;
        request.upstream = {claim.prefix.address()};  // P may have moved there
    }
    request.awaits_proxies = state == State::tentative ? !was_prompt(claim) : !row.answers_promptly;
    row.state = state;
    row.expires = now + prober_.wait(request);
    arbiter_.update(row);
    prober_.ask(std::move(request), std::bind_front(&FirstCome::on_answer, this, claim, claimant), now);
}

void FirstCome::on_answer(const Claim& claim, const std::optional<Claimant>& claimant, const Answer& answer,
                          Time now) {
    const Binding* found = find(claim);
    if (found == nullptr || found->state == State::valid) return;  // removed or replaced during the probe
    Binding row = *found;
    if (!answer.came()) return claimant ? hand_over(row, *claimant, now) : on_silence(row, now);

    if (claimant && claimant->trigger == Trigger::data)
        outbox_.notify(AlertType::spoofing,
                       make_binding(claim.prefix, Method::slaac, claimant->anchor, claim.link, now),
                       answer.from == Answer::From::owner ? "its owner still answers"
                                                          : "a host behind a trusted port has it");
    if (row.state == State::tentative) return enter_no_bind(row);
    row.state = State::valid;
    row.answers_promptly |= answer.prompt;
    row.expires = after(now, policy_.timing.default_lt);
    arbiter_.update(row);
}

/// A declared guest that answers for nothing is paused or switched off, and its autoconfigured addresses
/// stay.
void FirstCome::on_silence(Binding row, Time now) {
    if (!arbiter_.contender(row).declared) return enter_no_bind(row);
    row.state = State::valid;
    row.expires = after(now, policy_.timing.default_lt);
    arbiter_.update(row);
    const auto done = [this, row](const Answer& answer, Time /*now*/) {
        if (const Binding* present = table_.find(row.key);
            answer.came() && present != nullptr && *present == row)
            enter_no_bind(row);
    };
    auto others = prober_.rows_of_host(row);
    std::erase_if(
        others, [&](const Binding& other) { return other.key == row.key || !other.key.prefix.is_address(); });
    prober_.ask({.claim = claim_of(row), .purpose = Purpose::silence, .owners = std::move(others)}, done,
                now);
}

void FirstCome::enter_no_bind(const Binding& row) {
    prober_.cancel(claim_of(row), Purpose::first_come);
    arbiter_.remove(row);
}

/// Nobody has objected, so the claimant gets the address.
void FirstCome::hand_over(const Binding& row, const Claimant& claimant, Time now) {
    const auto claim = claim_of(row);
    auto granted = make_binding(claim.prefix, Method::slaac, claimant.anchor, claim.link, now);
    if (claimant.anchor == row.anchor()) granted.created = row.created;
    if (!ports_.is_present(claimant.anchor, claim.link) || table_.is_bound_to(claimant.anchor, claim) ||
        arbiter_.judge_self_assigned(granted) != Refusal::none)
        return enter_no_bind(row);

    granted.state = State::valid;
    granted.expires = after(now, policy_.timing.default_lt);
    granted.answers_promptly = claimant.trigger == Trigger::dad;  // no proxy or anycast host makes DAD
    arbiter_.install(granted);
    if (granted.answers_promptly) return;

    // Probe now to rule out a proxy, so that a later failover need not wait for one.
    const auto done = [this, key = granted.key](const Answer& answer, Time /*now*/) {
        const Binding* present = table_.find(key);
        if (!answer.prompt || present == nullptr) return;
        Binding changed = *present;
        changed.answers_promptly = true;
        arbiter_.update(changed);
    };
    prober_.ask(
        {.claim = claim, .purpose = Purpose::promptness, .owners = {granted}, .counts_traffic = false}, done,
        now);
}

}  // namespace savi
