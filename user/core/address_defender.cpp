#include "core/address_defender.hpp"

#include <algorithm>

namespace savi {

void AddressDefender::on_conflict_check(const Anchor& asker, const Claim& claim, Time now) {
    ProbeRequest request{.claim = claim, .purpose = Purpose::defence, .counts_traffic = false};
    std::uint8_t askers_length = 0;
    for (const Binding* row : context_.table.owners_of(claim)) {
        const Port& port = context_.ports.all().at(row->key.port);
        if (row->is_anchored_at(asker)) askers_length = std::max(askers_length, row->key.prefix.length());
        // The same MAC is the owner itself: on its way to another port or host.
        if (port.index == asker.port || port.role != Role::member || port.monitor ||
            !port.attributes[claim.prefix.family()].validating || row->names_mac(asker.mac) ||
            row->key.prefix.length() < askers_length)
            continue;
        request.owners.push_back(*row);
        request.owners.back().key.prefix = claim.prefix;
    }
    if (request.owners.empty()) return;
    askers_[claim][asker.port] = asker;
    if (prober_.find(claim, Purpose::defence) != nullptr) return;

    const auto owner = request.owners.front().mac();
    const auto done = [this, claim, owner](const Answer& answer, Time /*now*/) {
        const auto waiting = askers_.extract(claim);
        for (const auto& [port, each] : waiting.mapped())
            if (answer.came() && port != answer.port) object(each, claim, owner);
    };
    prober_.ask(std::move(request), done, now);
}

void AddressDefender::note_guest_check(const Anchor& from, const Claim& claim, Time now) {
    guest_checks_.erase_due(now);
    guest_checks_.put({claim, from.mac}, {}, now + context_.policy.timing.tent_lt);
}

bool AddressDefender::is_echo(const Anchor& from, const Claim& claim, Time now) {
    guest_checks_.erase_due(now);
    return guest_checks_.find({claim, from.mac}) != nullptr;
}

void AddressDefender::object(const Anchor& asker, const Claim& claim, const MacAddress& owner) {
    const auto own = context_.own_mac(claim.link);
    context_.send_to(asker, defending_advertisement(
                                own, {owner.is_zero() ? own : owner, claim.prefix.address()}, asker.mac));
}

}  // namespace savi
