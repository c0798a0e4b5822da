#include "core/methods/dhcp/lease_mover.hpp"

#include <algorithm>

namespace savi {
namespace {

bool is_dormant_lease(const Binding& lease) {
    return lease.key.port == IfIndex::none;
}

}  // namespace

std::optional<Binding> LeaseMover::lease_for(const Anchor& from, const Claim& claim) const {
    if (!ports_.all().at(from.port).policy[claim.prefix.family()].dhcp_snooping) return std::nullopt;
    for (const Binding* row : table_.owners_of(claim)) {
        if (row->is_anchored_at(from)) return std::nullopt;
        if (row->key.method == Method::dhcp && (row->names_mac(from.mac) || row->anchor().is_beside(from)))
            return *row;
        if (row->key.method != Method::slaac) return std::nullopt;
    }
    for (const NamedBinding* row : dormant_.covering(claim)) {
        if (row->binding.key.method != Method::dhcp || !row->binding.names_mac(from.mac)) continue;
        // Each routed port is a link of its own, so there a declared guest's MAC is not reserved from a
        // stranger.
        if (const auto declared = guests_.find(from.mac);
            declared && declared.nic->bridge == row->bridge && !guests_.is_on(*declared.guest, from.port))
            continue;
        auto lease = row->binding;
        lease.link = claim.link;
        return lease;
    }
    return std::nullopt;
}

bool LeaseMover::awaits(const Anchor& anchor, const Claim& claim) const {
    const auto lease = ports_.is_present(anchor, claim.link) ? lease_for(anchor, claim) : std::nullopt;
    const ProbeRequest* request = lease ? prober_.find(claim_of(*lease), Purpose::move) : nullptr;
    return request != nullptr && request->claimant == anchor;
}

bool LeaseMover::on_claim(const Anchor& from, const Claim& claim, Sign sign, Time now) {
    const auto lease = lease_for(from, claim);
    if (!lease) return false;
    if (prober_.find(claim_of(*lease), Purpose::move) != nullptr) return true;
    if (sign == Sign::conflict_check || !lease->key.prefix.is_address()) {
        ask_others(*lease, from, now);
        return true;
    }
    // The frame may be a stray or looped back, so probe the claimant first.
    const auto done = [this, from, claim](const Answer& answer, Time then) {
        if (!answer.came() || !ports_.is_present(from, claim.link)) return;
        if (const auto still = lease_for(from, claim)) ask_others(*still, from, then);
    };
    prober_.ask({.claim = claim,
                 .purpose = Purpose::move,
                 .owners = {make_binding(claim.prefix, Method::dhcp, from, claim.link, now)},
                 .counts_traffic = false,
                 .claimant = from},
                done, now);
    return true;
}

void LeaseMover::ask_others(const Binding& lease, const Anchor& to, Time now) {
    const auto claim = claim_of(lease);
    ProbeRequest request{.claim = claim, .purpose = Purpose::move, .claimant = to};
    std::vector<Binding> same_host;
    if (is_dormant_lease(lease)) {
        for (const Binding* squatter : table_.at(claim))
            if (squatter->in_force()) request.owners.push_back(*squatter);
        request.awaits_proxies = !request.owners.empty();
        for (const NamedBinding* row : dormant_.leases_of(identity_of(to.mac)))
            if (dormant_.is_on(*row, claim.link)) same_host.push_back(row->binding);
    } else if (lease.anchor().is_beside(to)) {
        request.owners = prober_.witnesses_of(lease);
    } else {
        // Any sign of the host at its old port shows that the MAC has been copied.
        request.owners = same_host = prober_.rows_of_host(lease);
    }

    // The guest may have moved to another host, or a dormant address been reassigned there.
    if (is_dormant_lease(lease) && claim.prefix.is_address()) {
        request.upstream = {claim.prefix.address()};
    } else {
        request.upstream_mac = to.mac;
        for (const auto& row : same_host)
            if (row.key.prefix.is_address() && request.upstream.size() < Prober::most_probed)
                request.upstream.push_back(row.key.prefix.address());
    }
    const auto done = [this, lease, to](const Answer& answer, Time then) {
        if (answer.came())
            return outbox_.alert({AlertType::spoofing, to, lease.key.prefix,
                                  answer.from == Answer::From::owner
                                      ? "its owner still answers"
                                      : "a host behind a trusted port has it"});
        if (!ports_.is_present(to, lease.link)) return;
        // The lease may have been renewed, gone dormant or ended during the probe.
        const auto still = lease_for(to, claim_of(lease));
        if (!still || still->created != lease.created) return;
        move(*still, to, then);
        move_siblings(*still, to, then);
    };
    prober_.ask(std::move(request), done, now);
}

void LeaseMover::move(Binding lease, const Anchor& to, Time now) {
    // A DHCP client that runs on through a change of MAC still sends its broadcasts from the old one.
    if (!lease.names_mac(to.mac)) {
        if (lease.key.prefix.family() == Family::ipv4) lease.lease.hardware = identities_of(lease).front();
        lease.macs = {to.mac, lease.macs.back()};
    }
    const bool was_dormant = is_dormant_lease(lease);
    if (lease.key.vlan != to.vlan || (!was_dormant && lease.key.port != to.port)) lease.lease.circuit = {};
    lease.key.port = to.port;
    lease.key.vlan = to.vlan;
    lease.state = State::bound;
    if (lease.lease.open_ended) lease.expires = now + policy_.timing.dhcp_default_lease;
    auto refusal = arbiter_.judge(lease);
    // A first-come host that did not answer the probe loses, whatever its rank.
    if (was_dormant && refusal == Refusal::outranked) refusal = arbiter_.check_quota(lease, 1);
    if (refusal == Refusal::none) return arbiter_.install(lease);
    if (!is_over_quota(refusal) || !quota_.reclaim(lease, {}, now)) arbiter_.report(refusal, lease);
}

void LeaseMover::move_siblings(const Binding& lease, const Anchor& to, Time now) {
    if (lease.anchor().is_beside(to)) return;
    if (!is_dormant_lease(lease)) {
        for (const auto& row : prober_.rows_of_host(lease))
            if (row.key != lease.key && row.key.method == Method::dhcp && lease_for(to, claim_of(row)))
                move(row, to, now);
        return;
    }
    for (const NamedBinding* row : dormant_.leases_of(identity_of(to.mac))) {
        const Claim claim{lease.link, row->binding.key.prefix};
        if (!dormant_.is_on(*row, lease.link) || claim == claim_of(lease) ||
            prober_.find(claim, Purpose::move) != nullptr)
            continue;
        // Only once this lease is bound, or two refused leases would trigger each other's probes forever.
        if (const auto sibling = lease_for(to, claim); sibling && table_.is_bound_to(to, claim_of(lease)))
            ask_others(*sibling, to, now);
    }
}

}  // namespace savi
