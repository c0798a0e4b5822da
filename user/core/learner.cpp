
#include "core/learner.hpp"

#include "core/explain/leaks.hpp"

#include "core/methods/dhcp/relays.hpp"

namespace savi {
namespace {

/// PROBE_MAX and ANNOUNCE_WAIT of RFC 5227: a host probes again, or takes the address, within two seconds.
constexpr Duration arp_check_time = std::chrono::milliseconds(2250);

/// DAD queued while savid was down is stale. A host that kept the address shows that by its traffic.
bool is_fresh(const PacketMeta& meta, Time now) {
    return now - meta.seen < longest_wait_in_ring;
}

Duration check_time(const LinkFacts& facts, const Claim& claim) {
    return claim.prefix.family() == Family::ipv6 ? facts.dad_time(claim.link) : arp_check_time;
}

bool is_renewal4(const DhcpMessage& message) {
    return message.family == Family::ipv4 && message.kind == DhcpKind::renew && !message.relayed &&
           message.leases.size() == 1;
}

}  // namespace

void Learner::on_dhcp_client(const PacketMeta& meta, const ClientMessage& message, Time now) {
    const auto link = ports().link_of(meta.anchor);
    if (!link) return;
    const auto& decoded = message.decoded;
    const Port& port = ports().all().at(meta.anchor.port);
    if (decoded.kind == DhcpKind::release && !is_unheard(decoded, port))
        parts_.client_limit.on_release(meta.anchor, decoded);
    // The datapath passes a few new clients a day by itself. One beyond the limit gets no binding, and so
    // cannot renew.
    if (port.policy.max_macs == 0 && !gives_up_lease(decoded.kind) &&
        !parts_.client_limit.admit(meta, *link, decoded, now) && !port.is_monitored())
        return;
    parts_.dhcp.on_client(meta, *link, decoded);
    if (is_renewal4(decoded) && is_fresh(meta, now) && parts_.dhcp.snoops(meta.anchor.port, Family::ipv4))
        parts_.repair.on_renewal(message.held, message.payload, {*link, decoded.leases.front().prefix},
                                 meta.destination.is_assignable() && !meta.source.is_unspecified()
                                     ? Addressing::unicast
                                     : Addressing::broadcast,
                                 now);
}

void Learner::on_held_dhcp(const PacketMeta& meta, ClientMessage message, Time now) {
    const auto link = ports().link_of(meta.anchor);
    auto& held = message.held;
    const bool unbound = held.reason != DropReason::dhcp_unscreened;
    if (link && held.passed) parts_.dhcp.on_client(meta, *link, message.decoded);
    // The client has since sent a newer message, which forwarding this one could undo.
    if (!link || !is_fresh(meta, now)) return parts_.outbox.drop(std::move(held));
    if (!unbound) {
        const auto deliver = [this](HeldFrame passed, Time /*now*/) {
            parts_.outbox.deliver(std::move(passed), Direction::in_screened);
        };
        return parts_.screening.screen(std::move(held), meta, *link, message.decoded, message.payload,
                                       deliver, now);
    }
    if (!lacks_binding(held.reason)) return parts_.outbox.drop(std::move(held));
    if (!is_renewal4(message.decoded) || !parts_.dhcp.snoops(meta.anchor.port, Family::ipv4))
        return on_claim(meta, {std::move(held)}, now);

    const auto heal = [this, link, payload = Bytes(message.payload.begin(), message.payload.end())](
                          HeldFrame passed, Time then) {
        parts_.repair.rebroadcast(passed, payload, *link, then);
        parts_.held.take(std::move(passed), *link);
    };
    parts_.screening.screen(std::move(held), meta, *link, message.decoded, message.payload, heal, now);
}

void Learner::on_dhcp_server(const PacketMeta& meta, const DhcpMessage& message, Time now) {
    const auto link = ports().link_of(meta.anchor);
    if (!link) return;
    parts_.dhcp.on_server(meta, *link, message, now);
    for (const auto& router : message.routers) parts_.arbiter.review(table().at({*link, Prefix(router)}));
    const Exchange* exchange = parts_.transactions.find(*link, message, meta.seen);
    if (meta.path == Path::forwarded && message.kind == DhcpKind::reply && exchange != nullptr)
        parts_.repair.on_forwarded_answer(exchange->request.anchor, {*link, exchange->named});
}

/// Only a reply that reaches the very guest that relayed the request grants it anything.
void Learner::on_reply_to_relay(const PacketMeta& meta, const MacAddress& to, const DhcpMessage& message,
                                Time now) {
    const auto link = ports().link_of(meta.anchor);
    const Exchange* exchange = link ? parts_.transactions.find(*link, message, meta.seen) : nullptr;
    if (exchange == nullptr) return;
    const auto& relay = exchange->request.anchor;
    const Port& port = ports().all().at(relay.port);
    if (relay.mac != to) return;
    if (message.family == Family::ipv6 && takes_marks(port, message.family) && !exchange->by_relay) {
        auto for_client = message;
        for_client.relayed = false;
        parts_.dhcp.on_server(meta, *link, for_client, now);
        return;
    }
    if (is_unheard(message, port)) return;
    // The binding will name the client's MAC, which the filter has not seen on a frame.
    if (const auto client = message.family == Family::ipv4 ? message.hardware : exchange->peer_mac;
        client && relays_for_clients(port, message.family) && port.policy.mac_guard) {
        const auto key = mac_key(port, relay.vlan, *client);
        if (!parts_.mac_owners.is_static_mac(key, port.index) &&
            (parts_.mac_guard.upstream_host(key) ||
             parts_.mac_owners.reservation_of(key) != MacOwners::Reservation::none))
            return;
    }
    parts_.dhcp.on_server(meta, *link, message, now);
}

void Learner::on_stray_datagram(const PacketMeta& meta, Time now) {
    parts_.evidence.note_stray_datagram(meta.anchor, meta.source.family(), now);
}

void Learner::on_lease_answer(const PacketMeta& meta, const LeaseAnswer& answer, Time now) {
    if (ports().find(meta.anchor.port) != nullptr && parts_.evidence.is_from_lease_server(meta))
        parts_.data_snooping.on_lease_answer(meta.source, answer, now);
}

void Learner::on_nd(const PacketMeta& meta, const NdMessage& message, Time now) {
    const auto link = ports().link_of(meta.anchor);
    if (!link) return;
    if (const auto* heard = std::get_if<RouterAdvertisement>(&message)) {
        if (!parts_.evidence.is_from_router(meta)) {
            if (meta.path == Path::port)
                parts_.guest_routers.learn(ports().all().at(meta.anchor.port), *link, *heard, meta.seen);
            return;
        }
        const auto advertisement = parts_.checks.vet(meta.anchor, *link, *heard, meta.packet, meta.seen);
        if (!advertisement) return;
        parts_.facts.learn(*link, *advertisement, meta.seen);
        for (const auto& address : advertisement->router_addresses)
            parts_.arbiter.review(table().at({*link, Prefix(address)}));
        return;
    }
    const bool by_port = meta.path == Path::port;
    if (!is_fresh(meta, now) || (by_port && meta.anchor.mac == ports().own_mac(*link)))
        return;  // stale, or the echo of a probe
    if (!by_port || ports().all().at(meta.anchor.port).is_upstream(meta.source.family()))
        return on_upstream_nd(meta, *link, message, now);
    if (const auto* check = std::get_if<ConflictCheck>(&message))
        return on_guest_check(meta, {*link, Prefix(check->target)}, now);
    on_guest_answer(meta, *link, message, now);
}

void Learner::on_guest_check(const PacketMeta& meta, const Claim& claim, Time now) {
    const auto& from = meta.anchor;
    const bool ipv6 = claim.prefix.family() == Family::ipv6;
    const auto until = meta.seen + check_time(facts(), claim);
    parts_.prober.note_configuring(from, until);
    // DAD from the owner shows that it is alive.
    parts_.prober.on_owner_check(from, claim, now);
    parts_.defender.note_guest_check(from, claim, until, now);
    parts_.defender.on_conflict_check(from, claim, now);
    if (parts_.mover.on_claim(from, claim, LeaseMover::Sign::conflict_check, now)) return;
    if (ipv6 && policy().has_send() && parts_.send.on_dad({from, claim, meta.packet}, now)) return;
    if (policy().has_first_come(claim.prefix.family()) &&
        !parts_.repair.has_asked(from, claim.prefix.address()))
        parts_.first_come.on_dad(from, claim, now);
}

bool Learner::on_guest_answer(const PacketMeta& meta, const Link& link, const NdMessage& message, Time now) {
    const auto& from = meta.anchor;
    const auto& own = parts_.prober.address(meta.source.family());
    if (const auto* solicitation = std::get_if<NeighbourSolicitation>(&message);
        solicitation != nullptr && solicitation->target == own && own.family() == Family::ipv6) {
        parts_.prober.on_solicitation(from, link, solicitation->source, now);
        return true;
    }
    const auto* answer = std::get_if<NeighbourAdvertisement>(&message);
    if (answer == nullptr) return false;
    parts_.prober.on_guest_answer(from, link, *answer, now);
    parts_.send.on_advertisement(from, {link, Prefix(answer->target)}, meta.packet, now);
    return meta.destination == own || meta.destination.is_unspecified() ||
           parts_.checks.is_own(meta.destination);
}

bool Learner::may_oppose(const PacketMeta& meta, const Claim& claim, Time now) {
    parts_.prober.note_upstream_claim(claim, meta.seen + check_time(facts(), claim), now);
    return meta.path == Path::port;
}

void Learner::on_upstream_nd(const PacketMeta& meta, const Link& link, const NdMessage& message, Time now) {
    const auto& from = meta.anchor;
    if (const auto* check = std::get_if<ConflictCheck>(&message)) {
        const Claim claim{link, Prefix(check->target)};
        const auto give_way = [this](const Binding& row) { parts_.first_come.on_silent_claimant(row); };
        if (parts_.defender.is_echo(from, claim, now) ||
            (may_oppose(meta, claim, now) &&
             parts_.defender.defend_against_check(from, claim, give_way, now)))
            return;
        parts_.prober.note_upstream_check(claim, from.mac, meta.seen + check_time(facts(), claim));
        parts_.defender.on_conflict_check(from, claim, now);
        parts_.send.on_upstream_dad({from, claim, meta.packet}, now);
        if (policy().has_first_come(claim.prefix.family()))
            parts_.first_come.on_upstream_dad(from, claim, now);
    } else if (const auto* solicitation = std::get_if<NeighbourSolicitation>(&message)) {
        const Claim claim{link, Prefix(solicitation->target)};
        if (solicitation->target == parts_.prober.address(Family::ipv6))
            parts_.prober.on_solicitation(from, link, solicitation->source, now);
        else if (Prober::is_probe_address(solicitation->source) &&
                 solicitation->source != parts_.prober.address(Family::ipv6) &&
                 !(may_oppose(meta, claim, now) && parts_.defender.defend_against_probe(from, claim, now)))
            parts_.first_come.on_upstream_probe(from, claim, now);
    } else if (const auto* answer = std::get_if<NeighbourAdvertisement>(&message)) {
        parts_.prober.on_upstream_answer(from, link, *answer, meta.destination, now);
        parts_.send.on_inner_advertisement(from, {link, Prefix(answer->target)}, meta.packet, now);
    } else if (const auto* query = std::get_if<MldQuery>(&message)) {
        parts_.groups.on_query(link, *query, now);
    }
}

void Learner::on_claim(const PacketMeta& meta, RefusedFrame refused, Time now) {
    const auto& from = meta.anchor;
    const auto link = ports().link_of(from);
    auto& frame = refused.frame;
    if (frame.reason == DropReason::rogue_router) {
        if (!link || !is_fresh(meta, now)) return parts_.outbox.drop(std::move(frame));
        return parts_.guest_routers.screen(
            std::move(frame), *link, refused.nd ? std::get_if<RouterAdvertisement>(&*refused.nd) : nullptr,
            now);
    }
    const auto family = frame.subject.family();
    const auto* answer = refused.nd ? std::get_if<NeighbourAdvertisement>(&*refused.nd) : nullptr;
    const bool names_another = answer != nullptr && answer->named.value_or(from.mac) != from.mac;
    // The frame may have been the first of a trusted guest that has returned.
    if (link && !frame.frame.payload.empty() && is_fresh(meta, now) &&
        !ports().all().at(from.port).validates(family))
        return parts_.outbox.deliver(std::move(frame));
    if (!link || !is_fresh(meta, now) || !ports().all().at(from.port).validates(family) || names_another) {
        if (names_another)
            parts_.outbox.alert({AlertType::spoofing, from, Prefix(frame.subject), {}, frame.reason});
        return refused.held ? parts_.outbox.drop(std::move(frame)) : void();
    }
    // Probe reply: don't count or learn it, since a probed host may answer for any address.
    if (refused.nd && on_guest_answer(meta, *link, *refused.nd, now)) return;

    const auto* request = refused.nd ? std::get_if<NeighbourSolicitation>(&*refused.nd) : nullptr;
    if (frame.reason == DropReason::shared_address)
        return parts_.shared_addresses.on_refused(std::move(frame), request, now);
    const Claim claim{*link, Prefix(frame.subject)};
    if (!table().is_bound_to(from, claim)) on_unbound(from, claim, now);
    if (request != nullptr && family == Family::ipv4 && request->target != request->source &&
        parts_.dhcp.snoops(from.port, family) && !table().is_bound_to(from, claim))
        parts_.repair.on_arp_request(frame, request->target, now);
    if (refused.held) parts_.held.take(std::move(frame), *link);
}

void Learner::on_drop(const Anchor& from, const IpAddress& subject, DropReason reason, Time seen) {
    const auto link = ports().link_of(from);
    if (reason != DropReason::unbound_source || !link || !may_be_leak(facts(), {*link, Prefix(subject)}) ||
        !has_routable_binding(table(), from.port))
        parts_.cut_off.note_drop(from, subject, reason, seen);
}

void Learner::on_unbound_source(const PacketMeta& meta, Time now) {
    const auto link = ports().link_of(meta.anchor);
    if (link && is_fresh(meta, now) && meta.source.family() == Family::ipv4 &&
        !policy().has_first_come(Family::ipv4) &&
        !parts_.data_snooping.is_in_charge(meta.anchor.port, Family::ipv4))
        parts_.unseen_leases.on_unbound(meta.anchor, {*link, Prefix(meta.source)}, now);
}

void Learner::on_unbound(const Anchor& from, const Claim& claim, Time now) {
    const bool ipv6 = claim.prefix.family() == Family::ipv6;
    parts_.guest_tracker.on_mac(ports().all().at(from.port), from.mac, now);
    if (parts_.guest_tracker.on_claim(from, claim, now) || table().is_bound_to(from, claim) ||
        parts_.mover.on_claim(from, claim, LeaseMover::Sign::traffic, now))
        return;
    if (ipv6 && policy().has_send()) parts_.send.on_data(from, claim, now);
    // Leasequeries are rate-limited per port, so spend none on an address that first-come can restore.
    const bool first_come = policy().has_first_come(claim.prefix.family());
    if (!(first_come && parts_.first_come.is_open_to(from, claim, now))) {
        if (parts_.data_snooping.on_unmatched(from, claim, now)) return;
        if (!parts_.data_snooping.is_in_charge(from.port, claim.prefix.family()))
            parts_.unseen_leases.on_unbound(from, claim, now);
    }
    if (first_come)
        parts_.first_come.on_data(from, claim, now);
    else if ((!ipv6 || !policy().has_send()) && !parts_.data_snooping.is_busy_with(from) &&
             !is_undecided(from, claim))
        parts_.outbox.alert({AlertType::spoofing, from, claim.prefix, {}, DropReason::unbound_source});
}

}  // namespace savi
