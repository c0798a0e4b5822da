#include "core/mac_guard.hpp"

#include <algorithm>

namespace savi {
namespace {

/// Between two questions to the trusted side for one MAC, which an uplink that echoes would cause without
/// end.
constexpr Duration upstream_rest = std::chrono::seconds(2);
/// Longer than any inquiry for an address that began beside the one for the MAC.
constexpr Duration refusal_memory = std::chrono::seconds(5);

constexpr std::string_view in_use_by_guest = "a host on another port is using the MAC";
constexpr std::string_view in_use_upstream = "a host behind a trusted port is using the MAC";

/// The prober files its inquiries under addresses, so one that no host can have stands for the MAC.
Claim inquiry_about(const MacKey& key, const Link& link) {
    return {link, Prefix(IpAddress(Family::ipv6, Writer().u16(0xff00).zeros(8).mac(key.mac).done()))};
}

/// Those most likely to be answered for come first: the link-local, and the latest.
void sort_for_probing(std::vector<Binding>& rows) {
    std::ranges::sort(rows, std::greater(), [](const Binding& row) {
        return std::pair(row.key.prefix.address().is_link_local(), row.created);
    });
}

bool may_be_proxied(const Binding& row) {
    return row.key.method == Method::slaac && !row.answers_promptly;
}

}  // namespace

std::optional<UpstreamHost> MacGuard::upstream_host(const MacKey& key) const {
    auto host = context_.datapath.upstream_host(key);
    const Port* port = host ? context_.ports.find(host->port) : nullptr;
    if (port == nullptr || port->validates() || port->segment != key.segment) return std::nullopt;
    return host;
}

/// The bridge discards such frames, but the datapath knows no port's VLANs and gives it the MAC all the same.
void MacGuard::free_if_outside_vlan(const MacKey& key) {
    const Port* holder = context_.ports.find(context_.macs.holder(key));
    if (holder != nullptr && holder->vlans && !holder->carries({key.segment, {key.vlan}}))
        owners_.give(key, IfIndex::none);
}

std::vector<Binding> MacGuard::open_rows(IfIndex port) const {
    std::vector<Binding> result;
    if (context_.table.manual_count(port, Family::ipv4) + context_.table.manual_count(port, Family::ipv6) ==
        0)
        return result;
    for (const Binding* row : context_.table.on_port(port))
        if (row->in_force() && row->macs.empty() && row->key.prefix.is_address()) result.push_back(*row);
    return result;
}

bool MacGuard::floats_to(const MacKey& key, IfIndex claimant) const {
    const auto holder = context_.macs.holder(key);
    if (!is_virtual_router(key.mac) || holder == IfIndex::none ||
        owners_.reservation_of(key) != MacOwners::Reservation::none)
        return false;
    return std::ranges::any_of(open_rows(claimant), [&](const Binding& row) {
        return std::ranges::any_of(context_.table.at(claim_of(row)), [&](const Binding* other) {
            return other->key.port == holder && other->key.method == Method::manual;
        });
    });
}

std::string_view MacGuard::refusal(const MacKey& key, const Port& claimant, Time now) const {
    if (context_.macs_elsewhere.contains({key, claimant.index})) return "a guest of another host has the MAC";
    switch (owners_.reservation_of(key)) {
        case MacOwners::Reservation::host: return "the MAC is this host's";
        case MacOwners::Reservation::guest: return "the MAC is declared for another guest";
        case MacOwners::Reservation::none: break;
    }
    const bool may_serve = claimant.attributes.ipv4.dhcp_trust || claimant.attributes.ipv6.dhcp_trust;
    if (const auto host = upstream_host(key); host && serves(*host, now) && !may_serve)
        return "the MAC is that of a router or a DHCP server";
    const auto holder = context_.macs.holder(key);
    if (holder != IfIndex::none && holder != claimant.index &&
        context_.macs.find({key, holder}).bindings == 0 && context_.ports.all().at(holder).up &&
        context_.datapath.mac_holder(key).value_or(MacHolder{}).seen > now - unbound_hold &&
        open_rows(holder).empty())
        return in_use_by_guest;
    return {};
}

bool MacGuard::on_claim(HeldFrame held, const MacKey& key, Time now) {
    const auto from = held.from;
    if (const auto mapped =
            context_.macs.holder(key) == IfIndex::none ? context_.datapath.mac_holder(key) : std::nullopt)
        owners_.adopt(key, mapped->port, MacOwners::Origin::datapath);
    if (context_.macs.holder(key) != from.port) free_if_outside_vlan(key);
    if (context_.macs.holder(key) == from.port || owners_.is_entitled(key, from.port)) {
        if (context_.macs.holder(key) == from.port)
            owners_.give(key, from.port);  // in case the map had no room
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
            context_.drop(std::move(held));
        return false;
    }
    const auto subject =
        held.is_ip && held.subject.is_assignable() ? std::optional(held.subject) : std::nullopt;
    Contest claim{from, {}};
    claim.frames.push_back(std::move(held));
    return contest(key, std::move(claim), subject, now);
}

void MacGuard::on_rival(const MacKey& key, IfIndex port, Time now) {
    const auto rows = context_.rows_of(key, port);
    if (!rows.empty() && !contests_.contains(key) && context_.macs.holder(key) != port)
        contest(key, {{port, rows.front().key.vlan, key.mac}, {}}, std::nullopt, now);
}

void MacGuard::complete_owners(ProbeRequest& request, const MacKey& key, bool asks_holder) const {
    if (request.owners.empty() && asks_holder)
        for (auto& row : open_rows(context_.macs.holder(key))) {
            row.macs = {key.mac};
            request.owners.push_back(std::move(row));
        }
    sort_for_probing(request.owners);
    request.awaits_proxies = !request.owners.empty() && std::ranges::all_of(request.owners, may_be_proxied);
}

void MacGuard::ask_user(const MacKey& key, const Port& port, const Claim& inquiry,
                        std::function<void(bool, Time)> done, Time now) {
    ProbeRequest request{.claim = inquiry, .purpose = Purpose::cluster};
    request.owners = context_.rows_of(key, port.index);
    complete_owners(request, key, true);
    if (request.owners.empty())
        context_.send_to({port.index, port.seen_as(inquiry.link.vlan), key.mac},
                         all_nodes_echo({context_.own_mac(inquiry.link), prober_.address(Family::ipv6)}));
    const auto since = request.owners.empty() && port.up ? now - unbound_hold : now;
    const auto conclude = [this, key, index = port.index, since, tell = std::move(done)](const Answer& answer,
                                                                                         Time then) {
        const auto holder = context_.datapath.mac_holder(key).value_or(MacHolder{});
        tell(answer.came() || (holder.port == index && holder.seen > since), then);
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
    const Port& claimant = context_.ports.all().at(claim.claimant.port);
    if (floats_to(key, claimant.index)) {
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
    auto others = context_.macs.ports_of(key);
    std::erase(others, claimant.index);
    const auto host = upstream_host(key);
    if (others.empty() && !host) {
        grant(key, std::move(claim), now);
        return false;
    }

    ProbeRequest request{.purpose = Purpose::mac, .upstream_mac = key.mac, .claimant = claim.claimant};
    for (const auto port : others)
        std::ranges::move(context_.rows_of(key, port), std::back_inserter(request.owners));
    complete_owners(request, key, context_.macs.holder(key) != claimant.index);
    // The host is asked in its own VLAN, whatever tag the claimant has chosen.
    auto link = request.owners.empty() ? claimant.link_of(claim.claimant.vlan) : request.owners.front().link;
    if (host && !host->addresses.empty()) link = context_.ports.all().at(host->port).link_of(host->vlan);
    request.claim = inquiry_about(key, link);
    if (host) request.upstream = host->addresses;
    const auto ask_for = [&](const IpAddress& address) {
        if (request.upstream.size() < Prober::most_probed &&
            std::ranges::count(request.upstream, address) == 0)
            request.upstream.push_back(address);
    };
    if (subject) ask_for(*subject);
    for (const auto& row : request.owners)
        if (row.key.prefix.is_address()) ask_for(row.key.prefix.address());

    // Any frame shows a host alive, and this draws one from an IPv6 host whose addresses are unknown.
    const auto echo = all_nodes_echo({context_.own_mac(link), prober_.address(Family::ipv6)});
    if (request.owners.empty())
        for (const auto port : others)
            context_.send_to({port, context_.ports.all().at(port).seen_as(link.vlan), key.mac}, echo);
    if (host) {
        const Anchor there{host->port, context_.ports.all().at(host->port).seen_as(link.vlan), key.mac};
        context_.send_to(there, echo);
        // A proxy delays its answer to a broadcast, but not to this.
        for (const auto& address : host->addresses)
            context_.send_to(
                there,
                neighbour_solicitation({context_.own_mac(link), prober_.address(address.family())}, address));
    }

    claimants_.insert(claimant.index);
    context_.effects.touched_macs.push_back(key.mac);
    contests_.emplace(key, std::move(claim));
    prober_.ask(std::move(request), std::bind_front(&MacGuard::decide, this, key, now), now);
    return others.empty();
}

void MacGuard::decide(const MacKey& key, Time started, const Answer& answer, Time now) {
    auto claim = std::move(contests_.extract(key).mapped());
    claimants_.erase(claimants_.find(claim.claimant.port));
    context_.effects.touched_macs.push_back(key.mac);
    const Port* claimant = context_.ports.find(claim.claimant.port);
    if (claimant == nullptr || claimant->segment != key.segment || !claimant->validates()) return;
    if (owners_.is_entitled(key, claimant->index)) {
        for (auto& held : claim.frames) release_(std::move(held), now);
        return;
    }
    free_if_outside_vlan(key);
    const auto holder = context_.datapath.mac_holder(key).value_or(MacHolder{});
    auto cause = refusal(key, *claimant, now);
    if (answer.from == Answer::From::owner ||
        (holder.port != claimant->index && holder.port == context_.macs.holder(key) && holder.seen > started))
        cause = in_use_by_guest;
    else if (answer.came() || upstream_host(key).value_or(UpstreamHost{}).seen > started)
        cause = in_use_upstream;
    if (cause.empty())
        grant(key, std::move(claim), now);
    else
        refuse(key, std::move(claim), cause, now);
}

void MacGuard::refuse(const MacKey& key, Contest claim, std::string_view cause, Time now) {
    const auto port = claim.claimant.port;
    context_.refused_macs.put({key, port}, {}, now + refusal_memory);
    owners_.evict(key, port, now);
    const auto subject = claim.frames.empty() ? IpAddress() : claim.frames.front().subject;
    context_.effects.alerts.push_back({AlertType::mac_conflict, claim.claimant, Prefix(subject), cause});
    for (auto& held : claim.frames) context_.drop(std::move(held));
}

void MacGuard::grant(const MacKey& key, Contest claim, Time now) {
    const Port& port = context_.ports.all().at(claim.claimant.port);
    if (owners_.room(port) <= 0 && context_.macs.find({key, port.index}).is_empty()) {
        for (auto& held : claim.frames) {
            held.reason = DropReason::mac_limit;
            context_.drop(std::move(held));
        }
        return on_limit(port, now);
    }
    context_.refused_macs.erase({key, port.index});
    for (const auto other : context_.macs.ports_of(key))
        if (other != port.index) move_bindings(key, other, port, now);
    owners_.give(key, port.index);
    context_.effects.left_upstream.push_back(key);
    for (auto& held : claim.frames) release_(std::move(held), now);
}

/// The host has been asked for these very addresses, so they move with no further probe. A CGA needs its key.
void MacGuard::move_bindings(const MacKey& key, IfIndex from, const Port& to, Time now) {
    for (auto& row : context_.rows_of(key, from)) {
        const auto& attributes = to.attributes[row.key.prefix.family()];
        const bool leased = row.key.method == Method::dhcp;
        if (row.mac() != key.mac || !to.carries(row.link) ||
            !(leased ? attributes.dhcp_snooping : row.key.method == Method::slaac))
            continue;
        if (row.macs.size() > 1) row.lease.hardware = identities_of(row).front();
        row.macs = {key.mac};
        row.key.port = to.index;
        row.key.vlan = to.seen_as(row.link.vlan);
        row.state = leased ? State::bound : State::valid;
        if (!leased) row.expires = after(now, context_.policy.timing.default_lt);
        if (arbiter_.judge(row) == Refusal::none) arbiter_.install(row);
    }
    owners_.evict(key, from, now);
}

void MacGuard::on_return(const MacKey& key, IfIndex port, Time now) {
    for (const auto other : context_.macs.ports_of(key))
        if (!owners_.is_entitled(key, other) && context_.ports.all().at(other).mac_guard) {
            move_bindings(key, other, context_.ports.all().at(port), now);
            owners_.give(key, port);
        }
}

bool MacGuard::has_been_used(const MacKey& key, IfIndex holder, Time now) {
    return context_.datapath.mac_holder(key).value_or(MacHolder{}).seen != Time::min() ||
           std::ranges::any_of(context_.rows_of(key, holder),
                               [&](const Binding& row) { return prober_.has_sent(row, Time::min(), now); });
}

/// The guest has migrated away, or has taken the MAC of a host that was quiet. Bindings that were imported
/// ahead of a migration have not been used yet, and stay.
void MacGuard::on_upstream(const MacKey& key, Time now) {
    asked_upstream_.erase_due(now);
    const auto holder = context_.macs.holder(key);
    if (holder == IfIndex::none || asked_upstream_.find(key) != nullptr || owners_.is_entitled(key, holder) ||
        !context_.ports.all().at(holder).mac_guard)
        return;
    const auto host = upstream_host(key);
    if (!host || host->addresses.empty()) return;
    const Port& port = context_.ports.all().at(host->port);
    asked_upstream_.put(key, {}, now + upstream_rest);
    if (!(port.attributes.ipv4.trust || port.attributes.ipv6.trust) || !has_been_used(key, holder, now))
        return;
    const auto done = [this, key, holder](const Answer& answer, Time then) {
        if (answer.came() && context_.macs.holder(key) == holder && !owners_.is_entitled(key, holder))
            owners_.evict(key, holder, then);
    };
    prober_.ask({.claim = inquiry_about(key, port.link_of(host->vlan)),
                 .purpose = Purpose::mac_upstream,
                 .upstream = host->addresses,
                 .upstream_mac = key.mac,
                 .needs_reply = true},
                done, now);
}

void MacGuard::on_limit(const Port& port, Time now) {
    // The bridge has forgotten what was there before the link came up.
    const Time* came_up = came_up_.find(port.index);
    const auto silent_since =
        std::max(now - MacOwners::least_silence, came_up != nullptr ? *came_up : Time::min());
    const auto may_go = [&](const MacKey& key) {
        return !owners_.is_entitled(key, port.index) &&
               context_.datapath.mac_holder(key).value_or(MacHolder{}).seen < silent_since;
    };
    for (const auto& key : context_.macs.unbound_on(port.index))
        if (may_go(key)) owners_.give(key, IfIndex::none);
    context_.changed_ports.insert(port.index);
    if (owners_.room(port) > 0 || port.max_macs == 0) return;

    std::map<MacKey, std::vector<Binding>> hosts;
    for (const Binding* row : context_.table.on_port(port.index))
        for (const auto& mac : row->macs)
            if (row->in_force()) hosts[mac_key(port, row->key.vlan, mac)].push_back(*row);
    std::size_t asked = 0;
    for (auto& [key, rows] : hosts) {
        const auto claim = inquiry_about(key, rows.front().link);
        if (!may_go(key) || prober_.find(claim, Purpose::mac_room) != nullptr) continue;
        if (++asked > Prober::most_probed) break;
        sort_for_probing(rows);
        const auto done = [this, gone = key, index = port.index](const Answer& answer, Time then) {
            if (!answer.came() && !owners_.is_entitled(gone, index)) owners_.evict(gone, index, then);
        };
        const bool awaits_proxies = std::ranges::all_of(rows, may_be_proxied);
        prober_.ask({.claim = claim,
                     .purpose = Purpose::mac_room,
                     .owners = std::move(rows),
                     .awaits_proxies = awaits_proxies},
                    done, now);
    }
}

void MacGuard::advance(Time now) {
    context_.refused_macs.erase_due(now);
    asked_upstream_.erase_due(now);
    came_up_.erase_due(now);
    bpdus_.erase_due(now);
}

}  // namespace savi
