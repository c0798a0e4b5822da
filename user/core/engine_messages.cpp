// Hands each snooped message to the methods that it concerns.
#include "core/engine.hpp"

namespace savi {
namespace {

/// PROBE_MAX and ANNOUNCE_WAIT of RFC 5227: a host probes again, or takes the address, within two seconds.
constexpr Duration arp_check_time = std::chrono::milliseconds(2250);

/// DAD that waited while savid was down is over. A host that still wants the address shows it by its traffic.
bool is_fresh(const PacketMeta& meta, Time now) {
    return now - meta.seen < longest_wait_in_ring;
}

bool is_renewal4(const DhcpMessage& message) {
    return message.family == Family::ipv4 && message.kind == DhcpKind::renew && !message.relayed &&
           message.leases.size() == 1;
}

}  // namespace

/// Nothing if the bridge itself would discard the frame.
std::optional<Link> Engine::link_of(const Anchor& anchor) const {
    const Port* port = context_.ports.find(anchor.port);
    if (port == nullptr || port->role == Role::watched || anchor.mac.is_multicast() || anchor.mac.is_zero())
        return std::nullopt;
    const auto link = port->link_of(anchor.vlan);
    return port->carries(link) ? std::optional(link) : std::nullopt;
}

bool Engine::is_undecided(const Anchor& anchor, const Claim& claim) const {
    const Binding* lease = contests_.candidate(claim);
    return first_come_.awaits(anchor, claim) || (lease != nullptr && lease->is_anchored_at(anchor)) ||
           repair_.awaits(anchor, claim) || mover_.awaits(anchor, claim) ||
           new_ports_.is_waiting(anchor.port) || other_hosts_.is_looked_up(anchor.mac);
}

void Engine::on_dhcp_client(const PacketMeta& meta, const ClientMessage& message, Time now) {
    const auto link = link_of(meta.anchor);
    if (!link) return;
    const auto& decoded = message.decoded;
    dhcp_.on_client(meta, *link, decoded);
    if (is_renewal4(decoded) && is_fresh(meta, now) && dhcp_.snoops(meta.anchor.port, Family::ipv4))
        repair_.on_renewal(message.held, message.payload, {*link, decoded.leases.front().prefix},
                           meta.destination.is_assignable() && !meta.source.is_unspecified()
                               ? Addressing::unicast
                               : Addressing::broadcast,
                           now);
}

void Engine::on_held_dhcp(const PacketMeta& meta, ClientMessage message, Time now) {
    const auto link = link_of(meta.anchor);
    auto& held = message.held;
    const bool unbound = held.reason != DropReason::dhcp_unscreened;
    if (link && held.passed) dhcp_.on_client(meta, *link, message.decoded);
    // Its sender has long since sent another, and to send this one now could undo that.
    if (!link || !is_fresh(meta, now)) return context_.drop(std::move(held));
    if (!unbound) {
        const auto deliver = [this](HeldFrame passed, Time /*now*/) {
            context_.deliver(std::move(passed), Direction::in_screened);
        };
        return screening_.screen(std::move(held), meta, *link, message.decoded, message.payload, deliver,
                                 now);
    }
    if (!lacks_binding(held.reason)) return context_.drop(std::move(held));
    if (!is_renewal4(message.decoded) || !dhcp_.snoops(meta.anchor.port, Family::ipv4))
        return on_claim(meta, {std::move(held)}, now);

    const auto heal = [this, link, payload = Bytes(message.payload.begin(), message.payload.end())](
                          HeldFrame passed, Time then) {
        repair_.rebroadcast(passed, payload, *link, then);
        held_.take(std::move(passed), *link);
    };
    screening_.screen(std::move(held), meta, *link, message.decoded, message.payload, heal, now);
}

void Engine::on_dhcp_server(const PacketMeta& meta, const DhcpMessage& message, Time now) {
    const auto link = link_of(meta.anchor);
    if (!link) return;
    dhcp_.on_server(meta, *link, message, now);
    for (const auto& router : message.routers) review(context_.table.at({*link, Prefix(router)}));
    const Exchange* exchange = dhcp_.transactions().find(*link, message, meta.seen);
    if (meta.path == Path::forwarded && message.kind == DhcpKind::reply && exchange != nullptr)
        repair_.on_forwarded_answer(exchange->request.anchor, {*link, exchange->named});
}

void Engine::on_stray_datagram(const PacketMeta& meta, Time now) {
    evidence_.note_stray_datagram(meta.anchor, meta.source.family(), now);
}

void Engine::on_lease_answer(const PacketMeta& meta, const LeaseAnswer& answer, Time now) {
    if (context_.ports.find(meta.anchor.port) != nullptr && evidence_.is_from_lease_server(meta))
        data_.on_lease_answer(meta.source, answer, now);
}

void Engine::on_nd(const PacketMeta& meta, const NdMessage& message, Time now) {
    const auto link = link_of(meta.anchor);
    if (!link) return;
    if (const auto* heard = std::get_if<RouterAdvertisement>(&message)) {
        if (!evidence_.is_from_router(meta)) return;
        const auto advertisement = checks_.vet(meta.anchor, *link, *heard, meta.packet, meta.seen);
        if (!advertisement) return;
        facts_.learn(*link, *advertisement, meta.seen);
        for (const auto& address : advertisement->router_addresses)
            review(context_.table.at({*link, Prefix(address)}));
        return;
    }
    const bool by_port = meta.path == Path::port;
    if (!is_fresh(meta, now) || (by_port && meta.anchor.mac == context_.own_mac(*link)))
        return;  // stale, or the echo of a probe
    if (!by_port || !context_.ports.all().at(meta.anchor.port).attributes[meta.source.family()].validating)
        return on_upstream_nd(meta, *link, message, now);
    if (const auto* check = std::get_if<ConflictCheck>(&message))
        return on_guest_check(meta, {*link, Prefix(check->target)}, now);
    on_guest_answer(meta, *link, message, now);
}

void Engine::on_guest_check(const PacketMeta& meta, const Claim& claim, Time now) {
    const auto& from = meta.anchor;
    const bool ipv6 = claim.prefix.family() == Family::ipv6;
    prober_.note_configuring(from, meta.seen + (ipv6 ? facts_.dad_time(claim.link) : arp_check_time));
    // An owner that checks its own address is alive.
    prober_.on_owner_check(from, claim, now);
    defender_.note_guest_check(from, claim, now);
    defender_.on_conflict_check(from, claim, now);
    if (mover_.on_claim(from, claim, LeaseMover::Sign::conflict_check, now)) return;
    if (ipv6 && policy().has_send() && send_.on_dad({from, claim, meta.packet}, now)) return;
    if (policy().has_first_come(claim.prefix.family()) && !repair_.has_asked(from, claim.prefix.address()))
        first_come_.on_dad(from, claim, now);
}

bool Engine::on_guest_answer(const PacketMeta& meta, const Link& link, const NdMessage& message, Time now) {
    const auto& from = meta.anchor;
    const auto& own = prober_.address(meta.source.family());
    if (const auto* solicitation = std::get_if<NeighbourSolicitation>(&message);
        solicitation != nullptr && solicitation->target == own && own.family() == Family::ipv6) {
        prober_.on_solicitation(from, link, solicitation->source, now);
        return true;
    }
    const auto* answer = std::get_if<NeighbourAdvertisement>(&message);
    if (answer == nullptr) return false;
    prober_.on_guest_answer(from, link, *answer, now);
    send_.on_advertisement(from, {link, Prefix(answer->target)}, meta.packet, now);
    return meta.destination == own || meta.destination.is_unspecified() || checks_.is_own(meta.destination);
}

void Engine::on_upstream_nd(const PacketMeta& meta, const Link& link, const NdMessage& message, Time now) {
    const auto& from = meta.anchor;
    if (const auto* check = std::get_if<ConflictCheck>(&message)) {
        const Claim claim{link, Prefix(check->target)};
        const bool ipv6 = claim.prefix.family() == Family::ipv6;
        if (defender_.is_echo(from, claim, now)) return;
        prober_.note_upstream_check(claim, from.mac,
                                    meta.seen + (ipv6 ? facts_.dad_time(link) : arp_check_time));
        defender_.on_conflict_check(from, claim, now);
        send_.on_upstream_dad({from, claim, meta.packet}, now);
        if (policy().has_first_come(claim.prefix.family())) first_come_.on_upstream_dad(from, claim, now);
    } else if (const auto* solicitation = std::get_if<NeighbourSolicitation>(&message)) {
        if (solicitation->target == prober_.address(Family::ipv6))
            prober_.on_solicitation(from, link, solicitation->source, now);
        else if (Prober::is_probe_address(solicitation->source) &&
                 solicitation->source != prober_.address(Family::ipv6))
            first_come_.on_upstream_probe(from, {link, Prefix(solicitation->target)}, solicitation->source,
                                          now);
    } else if (const auto* answer = std::get_if<NeighbourAdvertisement>(&message)) {
        prober_.on_upstream_answer(from, link, *answer, meta.destination, now);
        send_.on_inner_advertisement(from, {link, Prefix(answer->target)}, meta.packet, now);
    } else if (const auto* query = std::get_if<MldQuery>(&message)) {
        groups_.on_query(link, *query, now);
    }
}

void Engine::on_claim(const PacketMeta& meta, RefusedFrame refused, Time now) {
    const auto& from = meta.anchor;
    const auto link = link_of(from);
    auto& frame = refused.frame;
    const auto family = frame.subject.family();
    const auto* answer = refused.nd ? std::get_if<NeighbourAdvertisement>(&*refused.nd) : nullptr;
    const bool names_another = answer != nullptr && answer->named.value_or(from.mac) != from.mac;
    if (!link || !is_fresh(meta, now) || !context_.ports.all().at(from.port).attributes[family].validating ||
        names_another) {
        if (names_another)
            context_.effects.alerts.push_back(
                {AlertType::spoofing, from, Prefix(frame.subject), info_of(frame.reason).meaning});
        return refused.held ? context_.drop(std::move(frame)) : void();
    }
    // It has arrived, so it is no drop. Nor is it a claim: a host that is asked may answer for anything.
    if (refused.nd && on_guest_answer(meta, *link, *refused.nd, now)) return;

    const Claim claim{*link, Prefix(frame.subject)};
    if (!context_.table.is_bound_to(from, claim)) on_unbound(from, claim, now);
    if (const auto* request = refused.nd ? std::get_if<NeighbourSolicitation>(&*refused.nd) : nullptr;
        request != nullptr && family == Family::ipv4 && request->target != request->source &&
        dhcp_.snoops(from.port, family) && !context_.table.is_bound_to(from, claim))
        repair_.on_arp_request(frame, request->target, now);
    if (refused.held) held_.take(std::move(frame), *link);
}

void Engine::on_unbound(const Anchor& from, const Claim& claim, Time now) {
    const bool ipv6 = claim.prefix.family() == Family::ipv6;
    guests_.on_mac(context_.ports.all().at(from.port), from.mac, now);
    if (guests_.on_claim(from, claim) || context_.table.is_bound_to(from, claim) ||
        mover_.on_claim(from, claim, LeaseMover::Sign::traffic, now))
        return;
    if (ipv6 && policy().has_send()) send_.on_data(from, claim, now);
    // A port has few leasequeries, so none is spent on an address that first-come binding restores.
    const bool first_come = policy().has_first_come(claim.prefix.family());
    if (!(first_come && first_come_.is_open_to(from, claim, now)) && data_.on_unmatched(from, claim, now))
        return;
    if (first_come)
        first_come_.on_data(from, claim, now);
    else if ((!ipv6 || !policy().has_send()) && !data_.is_busy_with(from) && !is_undecided(from, claim))
        context_.effects.alerts.push_back(
            {AlertType::spoofing, from, claim.prefix, "it is not bound to this host"});
}

}  // namespace savi
