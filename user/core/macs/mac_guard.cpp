#include "core/macs/mac_guard.hpp"

#include <algorithm>

namespace savi {
namespace {

/// Minimum gap between upstream probes for one MAC, which an echoing uplink would trigger forever.
constexpr Duration upstream_rest = std::chrono::seconds(2);
/// Outlasts any address probe that started together with the MAC's probe.
constexpr Duration refusal_memory = std::chrono::seconds(5);

constexpr std::string_view in_use_by_guest = "a host on another port is using the MAC";
constexpr std::string_view in_use_upstream = "a host behind a trusted port is using the MAC";

/// The prober keys its probes by address, so encode the MAC in an address that no host can have.
Claim probe_key_of(const MacKey& key, const Link& link) {
    return {link, Prefix(IpAddress(Family::ipv6, Writer().u16(0xff00).zeros(8).mac(key.mac).done()))};
}

bool may_be_proxied(const Binding& row) {
    return row.key.method == Method::slaac && !row.answers_promptly;
}

}  // namespace

std::optional<UpstreamHost> MacGuard::upstream_host(const MacKey& key) const {
    auto host = datapath_.upstream_host(key);
    const Port* port = host ? ports_.find(host->port) : nullptr;
    if (port == nullptr || port->is_guest_facing() || port->bridge != key.bridge) return std::nullopt;
    return host;
}

/// The datapath does not know a port's VLANs, so it grants a MAC even for frames that the bridge discards.
void MacGuard::free_if_outside_vlan(const MacKey& key) {
    const Port* holder = ports_.find(macs_.holder(key));
    if (holder != nullptr && holder->vlans && !holder->carries({key.bridge, {key.vlan}}))
        mac_owners_.give(key, IfIndex::none);
}

std::vector<Binding> MacGuard::open_rows(IfIndex port) const {
    std::vector<Binding> result;
    if (table_.manual_count(port, Family::ipv4) + table_.manual_count(port, Family::ipv6) == 0) return result;
    for (const Binding* row : table_.on_port(port))
        if (row->in_force() && row->macs.empty()) result.push_back(*row);
    return result;
}

bool MacGuard::floats_to(const MacKey& key, IfIndex claimant) const {
    const auto holder = macs_.holder(key);
    if (!is_virtual_router(key.mac) || holder == IfIndex::none) return false;
    return std::ranges::any_of(open_rows(claimant), [&](const Binding& row) {
        return std::ranges::any_of(table_.at(claim_of(row)), [&](const Binding* other) {
            return other->key.port == holder && other->key.method == Method::manual;
        });
    });
}

Contender MacGuard::challenger(const MacKey& key, const Port& claimant) const {
    return {.regains = lost_macs_.regains(key.mac, claimant),
            .serves = claimant.policy.ipv4.dhcp_trust || claimant.policy.ipv6.dhcp_trust};
}

std::string_view MacGuard::refusal(const MacKey& key, const Port& claimant, Time now) const {
    if (blocks_.macs_elsewhere.contains({key, claimant.index})) return "a guest of another host has the MAC";
    const auto keeps_it = [&](const Contender& holder) {
        return precedence(holder, challenger(key, claimant)) == Verdict::wins;
    };
    const auto reservation = mac_owners_.reservation_of(key);
    if (keeps_it({.reserved = reservation != MacOwners::Reservation::none}))
        return reservation == MacOwners::Reservation::host ? "the MAC is this host's"
                                                           : "the MAC is declared for another guest";
    if (const auto host = upstream_host(key); host && keeps_it({.serves = serves(*host, now)}))
        return "the MAC is that of a router or a DHCP server";
    const auto holder = macs_.holder(key);
    if (holder != IfIndex::none && holder != claimant.index && ports_.all().at(holder).policy.quarantine &&
        !challenger(key, claimant).regains)
        return "the MAC is kept for a guest in quarantine";
    const bool active_unbound = holder != IfIndex::none && holder != claimant.index &&
                                macs_.find({key, holder}).bindings == 0 && ports_.all().at(holder).up &&
                                datapath_.mac_holder(key).value_or(MacHolder{}).seen > now - unbound_hold &&
                                std::ranges::none_of(open_rows(holder), [](const Binding& row) {
                                    return row.key.prefix.is_address();
                                });
    return keeps_it({.mac_mismatch = true, .active_unbound = active_unbound}) ? in_use_by_guest : "";
}

bool MacGuard::on_claim(HeldFrame held, const MacKey& key, Time now) {
    const auto from = held.from;
    if (const auto mapped = macs_.holder(key) == IfIndex::none ? datapath_.mac_holder(key) : std::nullopt)
        mac_owners_.adopt(key, mapped->port, MacOwners::Origin::datapath);
    if (macs_.holder(key) != from.port) free_if_outside_vlan(key);
    if (macs_.holder(key) == from.port || mac_owners_.is_static_mac(key, from.port)) {
        if (macs_.holder(key) == from.port) mac_owners_.give(key, from.port);  // in case the map was full
        release_(std::move(held), now);
        return false;
    }
    if (const auto running = contests_.find(key); running != contests_.end()) {
        auto& [claimant, frames] = running->second;
        auto bytes = held.frame.payload.size();
        for (const auto& earlier : frames) bytes += earlier.frame.payload.size();
        if (claimant.port == from.port && frames.size() < most_held_frames && bytes <= most_held_bytes)
            frames.push_back(std::move(held));
        else
            outbox_.drop(std::move(held));
        return false;
    }
    const auto subject =
        held.is_ip && held.subject.is_assignable() ? std::optional(held.subject) : std::nullopt;
    Contest claim{from, {}};
    claim.frames.push_back(std::move(held));
    return contest(key, std::move(claim), subject, now);
}

void MacGuard::on_rival(const MacKey& key, IfIndex port, Time now) {
    const auto rows = mac_owners_.rows_of(key, port);
    if (!rows.empty() && !contests_.contains(key) && macs_.holder(key) != port)
        contest(key, {{port, rows.front().key.vlan, key.mac}, {}}, std::nullopt, now);
}

void MacGuard::complete_owners(ProbeRequest& request, const MacKey& key, bool asks_holder) const {
    if (request.owners.empty() && asks_holder)
        for (auto& row : open_rows(macs_.holder(key))) {
            // A prefix for any MAC speaks only for the one MAC of a tap or veth. Behind other ports, hosts
            // come and go.
            if (!row.key.prefix.is_address() &&
                (!ports_.all().at(row.key.port).is_guest_device || macs_.tally(row.key.port).all > 1))
                continue;
            row.macs = {key.mac};
            request.owners.push_back(std::move(row));
        }
    sort_for_probing(request.owners);
    request.awaits_proxies = !request.owners.empty() && std::ranges::all_of(request.owners, may_be_proxied);
}

void MacGuard::ask_user(const MacKey& key, const Port& port, const Claim& probe_key,
                        std::function<void(bool, Time)> done, Time now) {
    ProbeRequest request{.claim = probe_key, .purpose = Purpose::cluster};
    request.owners = mac_owners_.rows_of(key, port.index);
    complete_owners(request, key, true);
    if (request.owners.empty())
        outbox_.send_to({port.index, port.seen_as(probe_key.link.vlan), key.mac},
                        all_nodes_echo({ports_.own_mac(probe_key.link), prober_.address(Family::ipv6)}));
    const auto since = request.owners.empty() && port.up ? now - unbound_hold : now;
    const auto conclude = [this, key, index = port.index, since, is_kept = port.policy.quarantine,
                           tell = std::move(done)](const Answer& answer, Time then) {
        const auto holder = datapath_.mac_holder(key).value_or(MacHolder{});
        tell(answer.came() || is_kept || (holder.port == index && holder.seen > since), then);
    };
    prober_.ask(std::move(request), conclude, now);
}

std::vector<MacTable::Key> MacGuard::claimants_of(const MacAddress& mac) const {
    std::vector<MacTable::Key> result;
    for (auto each = contests_.lower_bound({mac}); each != contests_.end() && each->first.mac == mac; ++each)
        result.emplace_back(each->first, each->second.claimant.port);
    return result;
}

bool MacGuard::contest(const MacKey& key, Contest claim, const std::optional<IpAddress>& subject, Time now) {
    const Port& claimant = ports_.all().at(claim.claimant.port);
    const Contender holder{.reserved = mac_owners_.reservation_of(key) != MacOwners::Reservation::none,
                           .floats = floats_to(key, claimant.index)};
    if (precedence(holder, {}) == Verdict::loses) {
        grant(key, std::move(claim), now);
        return false;
    }
    auto cause = refusal(key, claimant, now);
    if (cause.empty() && claimants_.count(claimant.index) >= most_contests_per_port)
        cause = "the port claims too many MACs of others at once";
    if (!cause.empty()) {
        refuse(key, std::move(claim), cause, now);
        return false;
    }
    auto others = macs_.ports_of(key);
    std::erase(others, claimant.index);
    const auto host = upstream_host(key);
    // A holder to which the MAC is its own would have ended the claimant's right to regain it.
    if ((others.empty() && !host) ||
        precedence({.mac_mismatch = true}, challenger(key, claimant)) == Verdict::loses) {
        grant(key, std::move(claim), now);
        return false;
    }

    ProbeRequest request{.purpose = Purpose::mac, .upstream_mac = key.mac, .claimant = claim.claimant};
    for (const auto port : others)
        std::ranges::move(mac_owners_.rows_of(key, port), std::back_inserter(request.owners));
    complete_owners(request, key, macs_.holder(key) != claimant.index);
    // Probe the holder in its own VLAN, whatever tag the claimant has chosen.
    auto link = request.owners.empty() ? claimant.link_of(claim.claimant.vlan) : request.owners.front().link;
    if (host && !host->addresses.empty()) link = ports_.all().at(host->port).link_of(host->vlan);
    request.claim = probe_key_of(key, link);
    if (host) request.upstream = host->addresses;
    if (host) request.upstream_place = {host->port, host->vlan, key.mac};
    const auto ask_for = [&](const IpAddress& address) {
        if (request.upstream.size() < Prober::most_probed &&
            std::ranges::count(request.upstream, address) == 0)
            request.upstream.push_back(address);
    };
    if (subject) ask_for(*subject);
    for (const auto& row : request.owners)
        if (row.key.prefix.is_address()) ask_for(row.key.prefix.address());

    // Any frame proves liveness, and an echo draws one from an IPv6 host whose addresses are unknown.
    const auto echo = all_nodes_echo({ports_.own_mac(link), prober_.address(Family::ipv6)});
    const auto wire = ports_.wire_of(request.upstream_place.value_or(claim.claimant), link);
    if (request.owners.empty())
        for (const auto port : others)
            outbox_.send_to({port, ports_.all().at(port).seen_as(wire.vlan), key.mac}, echo);
    if (host) {
        const Anchor there{host->port, ports_.all().at(host->port).seen_as(wire.vlan), key.mac};
        outbox_.send_to(there, echo);
        // A proxy delays its answer to a broadcast, but not to a unicast.
        for (const auto& address : host->addresses)
            outbox_.send_to(there, neighbour_solicitation(
                                       {ports_.own_mac(link), prober_.address(address.family())}, address));
    }

    claimants_.insert(claimant.index);
    effects_.touched_macs.push_back(key.mac);
    contests_.emplace(key, std::move(claim));
    prober_.ask(std::move(request), std::bind_front(&MacGuard::decide, this, key, now), now);
    return others.empty();
}

void MacGuard::decide(const MacKey& key, Time started, const Answer& answer, Time now) {
    auto claim = std::move(contests_.extract(key).mapped());
    claimants_.erase(claimants_.find(claim.claimant.port));
    effects_.touched_macs.push_back(key.mac);
    const Port* claimant = ports_.find(claim.claimant.port);
    if (claimant == nullptr || claimant->bridge != key.bridge || !claimant->is_guest_facing()) return;
    if (mac_owners_.is_static_mac(key, claimant->index)) {
        for (auto& held : claim.frames) release_(std::move(held), now);
        return;
    }
    free_if_outside_vlan(key);
    const auto holder = datapath_.mac_holder(key).value_or(MacHolder{});
    auto cause = refusal(key, *claimant, now);
    if (answer.from == Answer::From::owner ||
        (holder.port != claimant->index && holder.port == macs_.holder(key) && holder.seen > started))
        cause = in_use_by_guest;
    else if (answer.came() || upstream_host(key).value_or(UpstreamHost{}).seen > started)
        cause = in_use_upstream;
    if (!cause.empty()) return refuse(key, std::move(claim), cause, now);
    if (holder.port != claimant->index) lost_macs_.on_silence(key.mac, macs_.holder(key));
    grant(key, std::move(claim), now);
}

void MacGuard::refuse(const MacKey& key, Contest claim, std::string_view cause, Time now) {
    const auto port = claim.claimant.port;
    blocks_.refused_macs.put({key, port}, {}, now + refusal_memory);
    mac_owners_.evict(key, port, now);
    const auto subject = claim.frames.empty() ? IpAddress() : claim.frames.front().subject;
    outbox_.alert({AlertType::mac_conflict, claim.claimant, Prefix(subject), cause});
    for (auto& held : claim.frames) outbox_.drop(std::move(held));
}

void MacGuard::grant(const MacKey& key, Contest claim, Time now) {
    const Port& port = ports_.all().at(claim.claimant.port);
    if (mac_owners_.quota(port) <= 0 && macs_.find({key, port.index}).is_empty()) {
        for (auto& held : claim.frames) {
            held.reason = DropReason::mac_limit;
            outbox_.drop(std::move(held));
        }
        return on_limit(port, claim.claimant.vlan, now);
    }
    blocks_.refused_macs.erase({key, port.index});
    for (const auto other : macs_.ports_of(key))
        if (other != port.index) move_bindings(key, other, port, now);
    mac_owners_.give(key, port.index);
    effects_.left_upstream.push_back(key);
    for (auto& held : claim.frames) release_(std::move(held), now);
}

/// These addresses were just probed, so they move with no further probe. A CGA needs its key, and does not.
void MacGuard::move_bindings(const MacKey& key, IfIndex from, const Port& to, Time now) {
    for (auto& row : mac_owners_.rows_of(key, from)) {
        const auto& attributes = to.policy[row.key.prefix.family()];
        const bool leased = row.key.method == Method::dhcp;
        if (row.mac() != key.mac || !to.carries(row.link) ||
            !(leased ? attributes.dhcp_snooping : row.key.method == Method::slaac))
            continue;
        if (row.macs.size() > 1) row.lease.hardware = identities_of(row).front();
        row.macs = {key.mac};
        row.key.port = to.index;
        if (!to.is_on_one_link) row.key.vlan = to.seen_as(row.link.vlan);
        row.lease.circuit = {};
        row.state = leased ? State::bound : State::valid;
        if (!leased) row.expires = after(now, policy_.timing.default_lt);
        if (arbiter_.judge(row) == Refusal::none) arbiter_.install(row);
    }
    mac_owners_.evict(key, from, now);
}

void MacGuard::on_return(const MacKey& key, IfIndex port, Time now) {
    for (const auto other : macs_.ports_of(key))
        if (precedence(mac_owners_.contender(key, ports_.all().at(other)), {.static_mac = true}) ==
            Verdict::loses) {
            move_bindings(key, other, ports_.all().at(port), now);
            mac_owners_.give(key, port);
        }
}

bool MacGuard::has_been_used(const MacKey& key, IfIndex holder, Time now) {
    return datapath_.mac_holder(key).value_or(MacHolder{}).seen != Time::min() ||
           std::ranges::any_of(mac_owners_.rows_of(key, holder),
                               [&](const Binding& row) { return prober_.has_sent(row, Time::min(), now); });
}

/// The guest has migrated away, or took the MAC of a quiet upstream host. Bindings imported ahead of a
/// migration are still unused, and stay.
void MacGuard::on_upstream(const MacKey& key, Time now) {
    asked_upstream_.erase_due(now);
    const auto holder = macs_.holder(key);
    if (holder == IfIndex::none || asked_upstream_.find(key) != nullptr ||
        mac_owners_.is_static_mac(key, holder) || !ports_.all().at(holder).policy.mac_guard)
        return;
    const auto host = upstream_host(key);
    if (!host || host->addresses.empty()) return;
    const Port& port = ports_.all().at(host->port);
    asked_upstream_.put(key, {}, now + upstream_rest);
    if (!(port.policy.ipv4.trust || port.policy.ipv6.trust) || !has_been_used(key, holder, now)) return;
    const auto claim = probe_key_of(key, port.link_of(host->vlan));
    const auto done = [this, key, holder, claim](const Answer& answer, Time then) {
        if (answer.came() && macs_.holder(key) == holder) on_upstream_answer(key, claim, then);
    };
    prober_.ask({.claim = claim,
                 .purpose = Purpose::mac_upstream,
                 .upstream = host->addresses,
                 .upstream_mac = key.mac,
                 .needs_reply = true,
                 .upstream_place = Anchor{host->port, host->vlan, key.mac}},
                done, now);
}

/// The host that answered may be another host's guest with a copy of the MAC, so the holder is probed too.
void MacGuard::on_upstream_answer(const MacKey& key, const Claim& probe_key, Time now) {
    const auto holder = macs_.holder(key);
    const auto evict_unless = [this, key, holder](bool alive, Time then) {
        if (alive || macs_.holder(key) != holder || mac_owners_.is_static_mac(key, holder)) return;
        lost_macs_.on_silence(key.mac, holder);
        mac_owners_.evict(key, holder, then);
    };
    ProbeRequest own{.owners = mac_owners_.rows_of(key, holder)};
    complete_owners(own, key, true);
    // A guest with no binding for the MAC has nothing to defend, and may have taken that of a quiet host.
    const Contender upstream{.serves = serves(upstream_host(key).value_or(UpstreamHost{}), now)};
    if (!own.owners.empty() && precedence(upstream, {}) != Verdict::wins)
        return ask_user(key, ports_.all().at(holder), probe_key, evict_unless, now);
    // A guest that has just regained its MAC has no binding yet, and its thief may still answer.
    if (!upstream.serves && lost_macs_.regains(key.mac, ports_.all().at(holder)) && own.owners.empty())
        return;
    evict_unless(false, now);
    lost_macs_.forget(key.mac, ports_.all().at(holder));
}

bool MacGuard::may_replace(const MacKey& key, const Port& port, Time now) {
    constexpr std::size_t least_early = 4;
    if (mac_owners_.is_static_mac(key, port.index)) return false;
    const auto seen = datapath_.mac_holder(key).value_or(MacHolder{}).seen;
    if (seen < now - MacOwners::least_silence) return true;
    // A guest that restarts may come up with a new MAC. But it can flap its link at will, so that is
    // rationed.
    const Time* came_up = came_up_.find(port.index);
    if (came_up == nullptr || seen >= *came_up) return false;
    replaced_early_.erase_due(now);
    auto* count = replaced_early_.find(port.index);
    if (count == nullptr) count = &replaced_early_.put(port.index, 0, now + MacOwners::ageing_time);
    return (*count)++ < std::max<std::size_t>(MacOwners::limit_of(port), least_early);
}

void MacGuard::on_limit(const Port& port, Vlan seen, Time now) {
    for (const auto& key : macs_.unbound_on(port.index))
        if (may_replace(key, port, now)) mac_owners_.give(key, IfIndex::none);
    stale_.ports.insert(port.index);
    if ((mac_owners_.quota(port) > 0 && !port.has_subscribers()) || port.policy.max_macs == 0) return;

    std::map<MacKey, std::vector<Binding>> hosts;
    for (const Binding* row : table_.rows_of(port.subscriber(seen)))
        for (const auto& mac : row->macs)
            if (row->in_force()) hosts[mac_key(port, row->key.vlan, mac)].push_back(*row);
    std::size_t asked = 0;
    for (auto& [key, rows] : hosts) {
        const auto claim = probe_key_of(key, rows.front().link);
        if (prober_.find(claim, Purpose::mac_quota) != nullptr || !may_replace(key, port, now)) continue;
        if (++asked > Prober::most_probed) break;
        sort_for_probing(rows);
        const auto done = [this, gone = key, index = port.index](const Answer& answer, Time then) {
            if (!answer.came() && !mac_owners_.is_static_mac(gone, index))
                mac_owners_.evict(gone, index, then);
        };
        const bool awaits_proxies = std::ranges::all_of(rows, may_be_proxied);
        prober_.ask({.claim = claim,
                     .purpose = Purpose::mac_quota,
                     .owners = std::move(rows),
                     .awaits_proxies = awaits_proxies},
                    done, now);
    }
}

void MacGuard::advance(Time now) {
    blocks_.refused_macs.erase_due(now);
    asked_upstream_.erase_due(now);
    came_up_.erase_due(now);
    bpdus_.erase_due(now);
}

}  // namespace savi
