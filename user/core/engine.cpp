#include "core/engine.hpp"

#include <algorithm>

namespace savi {

Engine::Engine(Policy policy, DatapathQueries datapath)
    : Model(own_parts_),
      own_parts_{std::move(policy), std::move(datapath), std::bind_front(&Model::is_undecided, this),
                 [this](HeldFrame held, Time now) { learner.release(std::move(held), now); }} {}

bool Model::is_undecided(const Anchor& anchor, const Claim& claim) const {
    const Binding* lease = parts_.contests.candidate(claim);
    return parts_.first_come.awaits(anchor, claim) || (lease != nullptr && lease->is_anchored_at(anchor)) ||
           parts_.repair.awaits(anchor, claim) || parts_.mover.awaits(anchor, claim) ||
           new_ports().is_waiting(anchor.port) || other_hosts().is_looked_up(anchor.mac);
}

Effects Engine::take_effects(Time now) {
    parts_.arbiter.set_time(now);
    parts_.guest_tracker.recheck_ports(now);
    parts_.arbiter.admit_waiting(now);
    for (auto rivals = parts_.mac_owners.update(now); !rivals.empty();) {
        for (const auto& [key, port] : std::exchange(rivals, {})) parts_.mac_guard.on_rival(key, port, now);
        if (!parts_.stale.uses.empty()) rivals = parts_.mac_owners.update(now);
    }
    for (const auto index : std::exchange(parts_.stale.ports, {}))
        if (const Port* port = ports().find(index)) parts_.port_users.update(*port);
    if (parts_.log.is_starting) {
        parts_.exclusions.rebuild_later();
        parts_.shared_addresses.update_all();
    }
    parts_.shared_addresses.update();
    parts_.exclusions.update();
    for (const auto& claim : parts_.facts.take_changes()) {
        parts_.exclusions.refresh(claim);
        parts_.gateway_macs.note(claim, now);
        parts_.forwarding.review_links();
    }
    parts_.forwarding.update();
    parts_.held.review();
    auto& clients = parts_.effects.clients;
    if (std::exchange(parts_.log.is_starting, false)) {
        std::ranges::sort(clients);
        clients.erase(std::unique(clients.begin(), clients.end()), clients.end());
    }
    for (auto& change : clients)
        change.known = dormant().has_lease(change.identity) || parts_.log.is_second_mac(change.identity);
    parts_.cut_off.note_bindings(map_keys_in(parts_.effects.log));
    return std::exchange(parts_.effects, {});
}

void Engine::advance(Time now) {
    const auto advance_all = [now](auto&... part) { (part.advance(now), ...); };
    auto& p = parts_;
    advance_all(p.facts, p.mac_owners, p.mac_guard, p.gateway_macs);
    while (const auto port = p.new_ports.take_due(now)) p.held.reconsider(*port);
    advance_all(p.evidence, p.dormant, p.prober, p.quota, p.contests, p.transactions, p.dhcp, p.repair,
                p.groups, p.data_snooping, p.checks, p.send, p.arbiter.proven_cgas, p.shared_addresses);
    for (const Binding* row = nullptr; (row = table().first_to_expire()) != nullptr && row->expires <= now;) {
        switch (row->key.method) {
            case Method::slaac: p.first_come.expire(*row, now); break;
            case Method::send: p.send.expire(*row, now); break;
            case Method::dhcp: p.dhcp.expire(*row, now); break;
            case Method::manual: p.arbiter.remove(*row);
        }
    }
}

Time Engine::next_due() const {
    const auto earliest = [](const auto&... part) { return std::min({part.next_due()...}); };
    const auto& p = parts_;
    const Binding* row = table().first_to_expire();
    return std::min(row != nullptr ? row->expires : never,
                    earliest(p.facts, p.transactions, p.dhcp, p.groups, p.prober, p.contests, p.repair,
                             p.arbiter.proven_cgas, p.data_snooping, p.send, p.dormant.rows(), p.mac_owners,
                             p.new_ports, p.shared_addresses, p.gateway_macs));
}

}  // namespace savi
