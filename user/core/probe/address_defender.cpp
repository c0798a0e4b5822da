#include "core/probe/address_defender.hpp"

#include <algorithm>

namespace savi {

void AddressDefender::on_conflict_check(const Anchor& asker, const Claim& claim, Time now) {
    ProbeRequest request{.claim = claim, .purpose = Purpose::defence, .counts_traffic = false};
    std::uint8_t askers_length = 0;
    const auto owners = table_.owners_of(claim);
    // The first of the guests that share a declared address takes it back from the others.
    if (std::ranges::any_of(owners,
                            [&](const Binding* row) {
                                return row->source == Source::guest && !row->standby &&
                                       row->key.prefix == claim.prefix && row->is_anchored_at(asker);
                            }) &&
        std::ranges::all_of(owners, [](const Binding* row) { return row->source == Source::guest; }))
        return;
    const bool is_shared = std::ranges::any_of(owners, [&](const Binding* row) {
        return row->key.prefix == claim.prefix && row->is_anchored_at(asker);
    });
    for (const Binding* row : owners) {
        const Port& port = ports_.all().at(row->key.port);
        if (row->is_anchored_at(asker)) askers_length = std::max(askers_length, row->key.prefix.length());
        // An asker with the owner's MAC is the owner, moving to another port or host.
        if (row->anchor().is_beside(asker) || (port.role != Role::member && !port.has_subscribers()) ||
            port.is_monitored() || !port.validates(claim.prefix.family()) || row->names_mac(asker.mac) ||
            row->key.prefix.length() < askers_length || (is_shared && port.policy.quarantine))
            continue;
        request.owners.push_back(*row);
        request.owners.back().key.prefix = claim.prefix;
    }
    if (!request.owners.empty()) ask_owners(asker, std::move(request), {}, now);
}

void AddressDefender::ask_owners(const Anchor& asker, ProbeRequest request, OnSilence on_silence, Time now) {
    const auto claim = request.claim;
    askers_[claim][ports_.subscriber_of(asker)] = asker;
    if (prober_.find(claim, Purpose::defence) != nullptr) return;

    auto done = [this, claim, owner = request.owners.front(), on_silence = std::move(on_silence)](
                    const Answer& answer, Time /*now*/) {
        const auto waiting = askers_.extract(claim);
        for (const auto& [subscriber, each] : waiting.mapped())
            if (answer.came() && !each.is_beside(answer.sender)) object(each, claim, owner.mac());
        if (!answer.came() && on_silence) on_silence(owner);
    };
    prober_.ask(std::move(request), std::move(done), now);
}

void AddressDefender::note_guest_check(const Anchor& from, const Claim& claim, Time until, Time now) {
    guest_checks_.erase_due(now);
    guest_checks_.put({claim, from.mac}, now + policy_.timing.tent_lt, until);
}

bool AddressDefender::is_echo(const Anchor& from, const Claim& claim, Time now) {
    guest_checks_.erase_due(now);
    const Time* echoes_until = guest_checks_.find({claim, from.mac});
    return echoes_until != nullptr && now < *echoes_until;
}

/// The row of a guest that claimed the address before the asker did, and cannot answer for it yet.
const Binding* AddressDefender::new_owner(const Anchor& asker, const Claim& claim, Time now) {
    guest_checks_.erase_due(now);
    for (const Binding* row : table_.at(claim)) {
        const Port& port = ports_.all().at(row->key.port);
        const bool cannot_answer =
            row->state == State::tentative ||
            (row->in_force() && !port.is_monitored() && row->key.method != Method::send &&
             guest_checks_.find({claim, row->mac()}) != nullptr);
        const bool came_later = row->key.method == Method::slaac &&
                                (prober_.was_claimed_upstream_before(claim, row->created) ||
                                 (row->state == State::tentative && prober_.was_answered_upstream(claim)));
        if (cannot_answer && !came_later && !row->names_mac(asker.mac)) return row;
    }
    return nullptr;
}

bool AddressDefender::defend_against_probe(const Anchor& asker, const Claim& claim, Time now) {
    const Binding* row = new_owner(asker, claim, now);
    if (row != nullptr) object(asker, claim, row->mac());
    return row != nullptr;
}

bool AddressDefender::defend_against_check(const Anchor& asker, const Claim& claim, OnSilence on_silence,
                                           Time now) {
    const Binding* row = new_owner(asker, claim, now);
    if (row == nullptr) return false;
    const ProbeRequest request{.claim = claim,
                               .purpose = Purpose::defence,
                               .owners = {*row},
                               .counts_traffic = false,
                               .awaits_proxies = true};
    if (row->state != State::tentative || prober_.find(claim, Purpose::defence) != nullptr) {
        ask_owners(asker, request, std::move(on_silence), now);
        return true;
    }
    // The asker may have a lease or a manual binding for the address. Its savid then objects to a probe.
    auto done = [this, asker, request, give_way = std::move(on_silence)](const Answer& answer, Time then) {
        if (!answer.came()) return ask_owners(asker, request, give_way, then);
        askers_.erase(request.claim);
        give_way(request.owners.front());
    };
    prober_.ask({.claim = claim, .purpose = Purpose::defence, .upstream = {claim.prefix.address()}},
                std::move(done), now);
    return true;
}

void AddressDefender::object(const Anchor& asker, const Claim& claim, const MacAddress& owner) {
    const auto own = ports_.own_mac(claim.link);
    outbox_.send_to(asker, defending_advertisement(
                               own, {owner.is_zero() ? own : owner, claim.prefix.address()}, asker.mac));
}

}  // namespace savi
