#include "savi/first_come.hpp"

#include <algorithm>

namespace savi {

const Binding* FirstCome::find(const Claim& claim) const {
    for (const Binding* row : context_.table.at(claim))
        if (row->key.method == Method::slaac) return row;
    return nullptr;
}

/// RFC 8074 section 6.2: the DAD of a leased or manual address makes no second binding.
bool FirstCome::holds_otherwise(const Anchor& anchor, const Claim& claim) const {
    const auto holds = [&](const Binding* row) {
        return row->key.method != Method::slaac && row->in_force() && row->is_anchored_at(anchor);
    };
    return std::ranges::any_of(context_.table.at(claim), holds) ||
           std::ranges::any_of(context_.table.covering(claim), holds);
}

Frame FirstCome::probe_for(const Claim& claim) const {
    return dad_solicitation(context_.own_mac(claim.link), claim.prefix.address());
}

bool FirstCome::is_open_to(const Anchor& anchor, const Claim& claim, Time now) const {
    return facts_.is_on_link(claim) && !dhcp_.clings_to_ended_lease(claim, anchor, now) &&
           arbiter_.judge_self_assigned(make_binding(claim.prefix, Method::slaac, anchor, claim.link, now)) ==
               Refusal::none;
}

bool FirstCome::may_claim(const Anchor& from, const Claim& claim, bool by_dad, Time now) {
    const auto candidate = make_binding(claim.prefix, Method::slaac, from, claim.link, now);
    const auto refusal = arbiter_.judge_self_assigned(candidate);
    if (by_dad && refusal == Refusal::reserved &&
        context_.table.at(claim).empty())  // RFC 8074 section 6.1.2.2
        context_.send_to(from, defending_advertisement(context_.own_mac(claim.link), claim.prefix.address()));

    std::string_view cause;
    if (!claim.prefix.address().is_assignable()) {
        cause = "no host can own it";
    } else if (!facts_.is_on_link(claim)) {
        cause = "it is in no on-link prefix";
        facts_.solicit(claim.link, now);
    } else if (dhcp_.clings_to_ended_lease(claim, from, now)) {
        cause = "its lease has ended";
    }
    // To ask by DAD for an address that is taken is no offence.
    const bool full = refusal == Refusal::port_full || refusal == Refusal::table_full;
    if (!cause.empty() && !by_dad) context_.notify(Trouble::spoofing, candidate, cause);
    if (cause.empty() && (full || !by_dad)) arbiter_.report(refusal, candidate);
    return cause.empty() && refusal == Refusal::none;
}

void FirstCome::on_dad(const Anchor& from, const Link& link, const DadSolicitation& dad, Time now) {
    const Claim claim{link, Prefix(dad.target)};
    const Binding* row = find(claim);
    if (row != nullptr ? row->is_anchored_at(from) : holds_otherwise(from, claim)) return;
    if (!may_claim(from, claim, true, now)) return;

    const auto copy = dad_solicitation(from.mac, dad.target, dad.nonce);
    if (row == nullptr) return enter_tentative(from, claim, copy, now);
    switch (row->state) {
        case State::tentative:
            context_.send_to(row->anchor(), copy);
            enter_no_bind(*row);
            return enter_tentative(from, claim, copy, now);
        case State::valid: return enter_testing(*row, State::testing_vp, from, now);
        default: return switch_test(*row, State::testing_vp, from);
    }
}

void FirstCome::on_data(const Anchor& from, const Claim& claim, std::optional<Frame> frame, Time now) {
    const Binding* row = find(claim);
    if (holds_otherwise(from, claim) || (row != nullptr && row->in_force() && row->is_anchored_at(from))) {
        // The binding came while the copy was on its way here.
        if (frame) context_.effects.transmissions.push_back({from.port, from.vlan, std::move(*frame), true});
        return;
    }
    if (row == nullptr && may_claim(from, claim, false, now)) {
        enter_tentative(from, claim, probe_for(claim), now);
        context_.ask_inward(claim.link, probe_for(claim));
    } else if (row != nullptr && row->state == State::valid && may_claim(from, claim, false, now)) {
        enter_testing(*row, State::testing_vp, from, now);
    }
    hold(claim, from, std::move(frame));
}

void FirstCome::on_advertisement(const Anchor& from, const Claim& claim, Time now) {
    const Binding* row = find(claim);
    if (row == nullptr || row->state == State::tentative) return;
    if (row->is_anchored_at(from)) {
        if (row->state != State::valid) enter_valid(*row, now);
    } else if (row->state == State::valid && may_claim(from, claim, false, now)) {
        enter_testing(*row, State::testing_vp, from, now);
    }
}

/// Whether a preference gives the address to an anchor of this device. One that names only a method may be
/// met by a host behind another device.
bool FirstCome::is_reserved_here(const Claim& claim) const {
    return std::ranges::any_of(context_.policy.preferences, [&](const Preference& entry) {
        const Port* port = context_.ports.find(entry.port);
        return entry.prefix.contains(claim.prefix) && port != nullptr && port->carries(claim.link) &&
               port->attributes.ipv6.validating;
    });
}

void FirstCome::on_inner_dad(const Anchor& from, const Link& link, const DadSolicitation& dad, Time now) {
    const Claim claim{link, Prefix(dad.target)};
    const Binding* row = find(claim);
    if (row == nullptr) {
        if (from.port != link.segment && is_reserved_here(claim) && context_.table.at(claim).empty())
            context_.send_to(from, defending_advertisement(context_.own_mac(link), dad.target));
        return;
    }
    switch (row->state) {
        case State::tentative:
            if (from.mac == row->mac()) return;  // its own, come back by a second uplink
            context_.send_to(row->anchor(), dad_solicitation(from.mac, dad.target, dad.nonce));
            return enter_no_bind(*row);
        case State::valid: return enter_testing(*row, State::testing_tp_lt, std::nullopt, now);
        default: return switch_test(*row, State::testing_tp_lt, std::nullopt);
    }
}

void FirstCome::on_inner_advertisement(const Claim& claim) {
    const Binding* row = find(claim);
    if (row == nullptr || row->state != State::tentative) return;
    if (const Test* test = tests_.find(claim); test != nullptr && !test->held.empty())
        context_.notify(Trouble::spoofing, *row, "a host behind a trusted port has it");
    enter_no_bind(*row);
}

void FirstCome::expire(Binding row, Time now) {
    const Test* test = tests_.find(claim_of(row));
    if (row.state == State::tentative) return hand_over(row, row.anchor(), now);
    // The datapath notes data from P without telling savid, so it takes effect here.
    const auto& timing = context_.policy.timing;
    const auto since = row.expires - (row.state == State::valid ? timing.default_lt : timing.tent_lt);
    if (context_.has_answered(row, since, now)) return enter_valid(std::move(row), now);
    if (row.state == State::valid)
        return enter_testing(std::move(row), State::testing_tp_lt, std::nullopt, now);
    if (row.state == State::testing_vp && test != nullptr && test->claimant)
        return hand_over(row, Anchor(*test->claimant), now);
    enter_no_bind(row);
}

void FirstCome::enter_tentative(const Anchor& anchor, const Claim& claim, const Frame& repeat, Time now) {
    auto row = make_binding(claim.prefix, Method::slaac, anchor, claim.link, now);
    row.state = State::tentative;
    row.expires = now + context_.policy.timing.tent_lt;
    context_.put(row);
    end_test(claim);
    tests_.put(claim, {anchor, repeat, {}}, now + context_.policy.timing.t_wait);
    groups_.join(claim);
}

/// savid always asks P itself: MLD snooping, or a forged checksum, can keep another's solicitation from it.
void FirstCome::enter_testing(Binding row, State state, std::optional<Anchor> challenger, Time now) {
    const auto claim = claim_of(row);
    context_.await_owner(row, now);
    row.state = state;
    row.expires = now + context_.policy.timing.tent_lt;
    context_.put(row);
    context_.send_to(row.anchor(), probe_for(claim));
    end_test(claim);
    tests_.put(claim, {challenger, probe_for(claim), {}}, now + context_.policy.timing.t_wait);
}

void FirstCome::switch_test(Binding row, State state, std::optional<Anchor> challenger) {
    if (Test* test = tests_.find(claim_of(row)); test != nullptr && test->claimant != challenger) {
        take_held(*test);
        test->claimant = challenger;
    }
    if (std::exchange(row.state, state) != state) context_.put(row);
}

void FirstCome::enter_valid(Binding row, Time now) {
    const auto claim = claim_of(row);
    if (const Test* test = tests_.find(claim); test != nullptr && test->claimant && !test->held.empty())
        context_.notify(Trouble::spoofing,
                        make_binding(claim.prefix, Method::slaac, *test->claimant, claim.link, now),
                        "its owner still answers");
    end_test(claim);
    row.state = State::valid;
    row.expires = after(now, context_.policy.timing.default_lt);
    context_.put(row);
}

void FirstCome::enter_no_bind(const Binding& row) {
    end_test(claim_of(row));
    arbiter_.remove(row);
}

/// Nobody has objected, so the claimant gets the address and its held frames go on.
void FirstCome::hand_over(const Binding& row, const Anchor& claimant, Time now) {
    const auto claim = claim_of(row);
    auto granted = make_binding(claim.prefix, Method::slaac, claimant, claim.link, now);
    if (claimant == row.anchor()) granted.created = row.created;
    const Port* port = context_.ports.find(claimant.port);
    if (port == nullptr || port->link_of(claimant.vlan) != claim.link || holds_otherwise(claimant, claim) ||
        arbiter_.judge_self_assigned(granted) != Refusal::none)
        return enter_no_bind(row);

    granted.state = State::valid;
    granted.expires = after(now, context_.policy.timing.default_lt);
    arbiter_.install(granted);
    if (Test* test = tests_.find(claim))
        for (auto& frame : take_held(*test))
            context_.effects.transmissions.push_back({claimant.port, claimant.vlan, std::move(frame), true});
    end_test(claim);
}

void FirstCome::hold(const Claim& claim, const Anchor& from, std::optional<Frame> frame) {
    Test* test = tests_.find(claim);
    if (!frame || test == nullptr || test->claimant != from || test->held.size() >= held_frames_per_address)
        return;
    auto& bytes = held_bytes_[from.port];
    if (bytes + frame->payload.size() > held_bytes_per_port) return;
    bytes += frame->payload.size();
    test->held.push_back(std::move(*frame));
}

std::vector<Frame> FirstCome::take_held(Test& test) {
    if (!test.claimant || test.held.empty()) return {};
    auto& bytes = held_bytes_[test.claimant->port];
    for (const auto& frame : test.held) bytes -= frame.payload.size();
    if (bytes == 0) held_bytes_.erase(test.claimant->port);
    return std::exchange(test.held, {});
}

void FirstCome::end_test(const Claim& claim) {
    if (Test* test = tests_.find(claim)) take_held(*test);
    tests_.erase(claim);
}

void FirstCome::advance(Time now) {
    while (const auto claim = tests_.first_due(now)) {
        Test& test = *tests_.find(*claim);
        const Binding* row = find(*claim);
        if (row == nullptr || row->state == State::valid) {  // another method took the address meanwhile
            end_test(*claim);
            continue;
        }
        if (const auto repeat = std::exchange(test.repeat, std::nullopt)) {
            if (row->state == State::tentative)
                context_.ask_inward(claim->link, *repeat);
            else
                context_.send_to(row->anchor(), *repeat);
        }
        tests_.reschedule(*claim, now + context_.policy.timing.tent_lt);
    }
}

}  // namespace savi
