#include "core/guests/shared_addresses.hpp"

#include <algorithm>

namespace savi {
namespace {

bool is_declared_address(const Binding& row) {
    return row.source == Source::guest && row.in_force() && row.key.prefix.is_address();
}

}  // namespace

std::vector<Binding> SharedAddresses::earlier_rows(const Binding& row) const {
    std::vector<Binding> result;
    const auto own = guests_.find(row.mac());
    for (const Binding* other : table_.at(claim_of(row)))
        if (const auto first = guests_.find(other->mac()); own && first && is_declared_address(*other) &&
                                                           first.guest != own.guest &&
                                                           first.nic->serial < own.nic->serial)
            result.push_back(*other);
    return result;
}

void SharedAddresses::refresh(const Claim& claim) {
    std::vector<Binding> changed;
    for (const Binding* row : table_.at(claim)) {
        if (!is_declared_address(*row)) continue;
        const bool is_later = elsewhere_.contains(row->key) || !earlier_rows(*row).empty();
        if (!is_later) answering_.erase(row->key);
        if (row->standby != (is_later && answering_.find(row->key) == nullptr)) changed.push_back(*row);
    }
    for (auto& row : changed) {
        row.standby = !row.standby;
        arbiter_.update(row);
    }
}

void SharedAddresses::update() {
    std::set<Claim> claims;
    for (const auto& entry : effects_.log)
        if (const auto* change = std::get_if<BindingChange>(&entry))
            if (const auto& row = (change->after ? change->after : change->before)->binding;
                row.source == Source::guest)
                claims.insert(claim_of(row));
    for (const auto& claim : claims) refresh(claim);
}

void SharedAddresses::update_all() {
    std::set<Claim> claims;
    for (const auto& [mac, declared] : guests_.nics())
        for (const auto& prefix : declared.nic->addresses)
            if (guests_.with(prefix).size() > 1)
                for (const Binding* row : table_.on_any_link(prefix)) claims.insert(claim_of(*row));
    for (const auto& claim : claims) refresh(claim);
}

void SharedAddresses::set_first_elsewhere(const BindingKey& key, const std::optional<Elsewhere>& first) {
    if (first)
        elsewhere_[key] = *first;
    else if (elsewhere_.erase(key) == 0)
        return;
    if (const Binding* row = table_.find(key)) refresh(claim_of(*row));
}

/// The guest must still find its neighbours, so its request goes on in a form that teaches them nothing of
/// the address.
void SharedAddresses::resolve_for(const Binding& row, const HeldFrame& held, const IpAddress& target,
                                  Time now) {
    if (target.family() == Family::ipv4) return repair_.on_arp_request(held, target, now);
    for (const auto& other : prober_.rows_of_host(row))
        if (const auto& source = other.key.prefix.address(); source.is_link_local() && !other.standby)
            return outbox_.send_for(held, neighbour_solicitation({held.from.mac, source}, target),
                                    Direction::in);
}

void SharedAddresses::on_refused(HeldFrame held, const NeighbourSolicitation* request, Time now) {
    const Binding* row = table_.find({Prefix(held.subject), Method::manual, held.from.vlan, held.from.port});
    if (row == nullptr) return outbox_.drop(std::move(held));
    if (!row->standby) return outbox_.deliver(std::move(held));
    ask_earlier(*row, now);
    if (request != nullptr && request->target != request->source)
        return resolve_for(*row, held, request->target, now);
    const auto waiting = held_.find(row->key);
    if (waiting != held_.end() && waiting->second.size() < HeldFrames::most_per_address)
        waiting->second.push_back(std::move(held));
    else
        outbox_.drop(std::move(held));
}

/// Traffic is no answer: with direct routing, a server sends from the address and never answers for it.
void SharedAddresses::ask_earlier(const Binding& row, Time now) {
    const auto claim = claim_of(row);
    if (prober_.find(claim, Purpose::shared_address) != nullptr) return;
    ProbeRequest request{.claim = claim,
                         .purpose = Purpose::shared_address,
                         .owners = earlier_rows(row),
                         .counts_traffic = false,
                         .needs_reply = true};
    if (const auto first = elsewhere_.find(row.key); first != elsewhere_.end()) {
        request.upstream = {claim.prefix.address()};
        request.upstream_mac = first->second.mac;
    }
    held_[row.key];
    prober_.ask(std::move(request), std::bind_front(&SharedAddresses::on_answer, this, claim, row.key), now);
}

void SharedAddresses::on_answer(const Claim& claim, const BindingKey& key, const Answer& answer, Time now) {
    if (answer.came())
        answering_.erase(key);
    else
        answering_.put(key, {}, now + recheck_interval);
    refresh(claim);
    auto frames = held_.extract(key);
    for (auto& held : frames.mapped())
        if (answer.came())
            outbox_.drop(std::move(held));
        else
            outbox_.deliver(std::move(held));
}

void SharedAddresses::advance(Time now) {
    while (const auto key = answering_.first_due(now)) {
        const Binding* row = table_.find(*key);
        if (row == nullptr) {
            answering_.erase(*key);
            continue;
        }
        answering_.reschedule(*key, now + recheck_interval);
        ask_earlier(*row, now);
    }
}

}  // namespace savi
