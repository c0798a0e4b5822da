#include "core/methods/dhcp/dhcp_snooping.hpp"

#include <algorithm>

#include "core/methods/dhcp/relays.hpp"

namespace savi {
namespace {

using namespace std::chrono_literals;
using Proof = LeaseContests::Proof;
using Sequel = DhcpTransactions::Sequel;

constexpr Duration ended_lease_memory = 1h;
/// A client with a new lease waits up to a second before its first ARP probe or DAD.
constexpr PerFamily<Duration> time_to_configure{1500ms, 2500ms};
/// Leases per identity that one message marks maybe_released. Earlier messages have marked the rest.
constexpr std::size_t most_marked = 16;

bool names(const DhcpMessage& message, const Prefix& prefix) {
    return std::ranges::count(message.leases, prefix, &Lease::prefix) != 0;
}

/// All clients of a relay share its anchor, so only their identities tell them apart.
bool is_from_holder(const DhcpMessage& message, const Binding* lease) {
    return lease != nullptr &&
           lease->lease.hardware ==
               (message.family == Family::ipv4 ? message.identities.front() : message.client);
}

}  // namespace

bool DhcpSnooping::snoops(IfIndex port, Family family) const {
    return ports_.all().at(port).policy[family].dhcp_snooping &&
           policy_.methods.at(family, Method::dhcp).enabled;
}

template <class Applies>
void DhcpSnooping::mark_maybe_released(const std::vector<ClientId>& identities, IfIndex port,
                                       Applies applies) {
    for (const auto identity : identities) {
        for (const Binding* row : table_.leases_of(identity, port, most_marked))
            if (!row->lease.maybe_released && applies(*row)) arbiter_.mark_maybe_released(row->key);
    }
}

void DhcpSnooping::on_client(const PacketMeta& meta, const Link& link, const DhcpMessage& message) {
    const auto& anchor = meta.anchor;
    if (!snoops(anchor.port, message.family)) return;
    // In every state, unlike section 6.4: a renewal does meet NO_BIND where savid started after the lease,
    // and the answer to a reboot in BOUND does extend the lease.
    transactions_.open(meta, link, message);
    if (is_unheard(message, ports_.all().at(anchor.port))) return;

    if (gives_up_lease(message.kind)) {  // EVE_DHCP_RELEASE and EVE_DHCP_DECLINE
        const bool is_for_client =
            message.relayed && relays_for_clients(ports_.all().at(anchor.port), message.family);
        for (const auto& lease : message.leases)
            if (!is_for_client || is_from_holder(message, contests_.incumbent({link, lease.prefix})))
                end_lease(anchor, {link, lease.prefix}, meta.seen);
        // Some DHCPv6 servers end a whole association, whichever addresses the message names.
        if (message.family == Family::ipv6)
            mark_maybe_released(message.identities, anchor.port, [](const Binding&) { return true; });
    } else if (asks_for_lease(message.kind)) {
        // A server may silently drop or shorten a lease when its client asks for another.
        const bool unheard =
            message.relayed || message.ambiguous || meta.source_port != dhcp_client_port[message.family];
        mark_maybe_released(message.identities, anchor.port, [&](const Binding& row) {
            const auto is_other = [&](const Lease& lease) {
                return lease.prefix != row.key.prefix &&
                       (message.family == Family::ipv4 ||
                        (lease.association == row.lease.identifier && !names(message, row.key.prefix)));
            };
            return unheard || std::ranges::any_of(message.leases, is_other) ||
                   after(after(meta.seen, message.wanted), policy_.timing.max_dhcp_response_time) <
                       row.expires;
        });
    }
    // A client that starts over has removed its address, and cannot answer probes.
    if (message.kind == DhcpKind::discover || message.kind == DhcpKind::reboot ||
        message.kind == DhcpKind::confirm)
        prober_.note_configuring(anchor, meta.seen + time_to_configure[message.family]);
}

/// EVE_DHCP_REPLY
void DhcpSnooping::on_server(const PacketMeta& meta, const Link& link, const DhcpMessage& message, Time now) {
    const Exchange* found = transactions_.find(link, message, meta.seen);
    if (found == nullptr) {
        // A lease granted elsewhere on the link ends other clients' dormant leases of the address.
        if (message.kind == DhcpKind::reply && message.hardware && !message.echoes_address &&
            !message.leases.empty() && evidence_.is_from_server(meta, message.family)) {
            const Claim claim{link, message.leases.front().prefix};
            const auto is_its_own = [&](const NamedBinding* row) {
                return row->binding.names_mac(*message.hardware);
            };
            if (std::ranges::none_of(dormant_.covering(claim), is_its_own))
                dormant_.discard_leases(claim, *message.hardware);
        }
        return;
    }
    if (!evidence_.answers(*found, meta, link, message)) return;
    if (message.kind == DhcpKind::offer) return transactions_.note_offer(link, message);
    const Exchange exchange = *found;
    on_refusal(exchange, message);
    if (message.kind == DhcpKind::nak || !message.success) return;
    transactions_.note_answer(link, message, meta.seen);
    if (message.family == Family::ipv4 && !message.leases.empty() && !exchange.by_relay && !message.relayed)
        facts_.learn(link, message, meta.seen);
    if (exchange.kind != DhcpKind::confirm) return grant_all(exchange, link, message, meta.seen, now);
    if (message.relayed) return;  // it says only that the addresses fit the link which the relay has named

    // Section 6.4.2.1, case 2.B
    for (const auto& prefix : exchange.request.confirming) {
        auto candidate = make_binding(prefix, Method::dhcp, exchange.request.anchor, link, meta.seen);
        candidate.transaction = exchange.request.transaction;
        candidate.expires = after(meta.seen, policy_.timing.dhcp_default_lease);
        // Anyone can send a Confirm under any identity, so it gives the port no right to that identity.
        candidate.lease = {.hardware = message.client, .maybe_released = true, .open_ended = true};
        contests_.propose(candidate, Proof::confirmed, now);
    }
}

/// A client may ignore a refusal, so its binding stays until the server reassigns the address. Only the
/// selected server, or the one that granted the lease, can refuse.
void DhcpSnooping::on_refusal(const Exchange& exchange, const DhcpMessage& reply) {
    if (exchange.answered) return;
    auto identities = reply.refused;
    if (reply.kind == DhcpKind::nak) identities = {reply.identities.front(), exchange.identifier};
    mark_maybe_released(identities, exchange.request.anchor.port, [&](const Binding& row) {
        const auto server = exchange.server != ServerId::none ? exchange.server : row.lease.server;
        return server == ServerId::none || reply.server == ServerId::none || server == reply.server;
    });
}

/// Unset if the reply must not change the binding.
std::optional<Binding> DhcpSnooping::lease_of(const Exchange& exchange, const Link& link,
                                              const DhcpMessage& reply, const Lease& lease, Time seen) const {
    const auto& timing = policy_.timing;
    const bool ipv4 = reply.family == Family::ipv4;
    auto row = make_binding(lease.prefix, Method::dhcp, exchange.request.anchor, link, seen);
    row.transaction = exchange.request.transaction;
    row.source = Source::snooping;
    row.expires = reply.open_ended ? after(seen, timing.dhcp_default_lease)
                                   : after(after(seen, lease.lifetime), timing.max_dhcp_response_time);
    row.lease = {.hardware = ipv4 ? reply.identities.front() : reply.client,
                 .identifier = ipv4 ? exchange.identifier : lease.association,
                 .server = reply.server,
                 .open_ended = reply.open_ended,
                 .circuit = exchange.circuit != CircuitId() ? exchange.circuit : reply.circuit};
    // The relay's MAC stays too, in case the switch routes for its client.
    if (const auto client = ipv4 ? reply.hardware : exchange.peer_mac;
        reply.relayed && client && !client->is_zero() && !client->is_multicast() && !row.names_mac(*client) &&
        relays_for_clients(ports_.all().at(row.key.port), reply.family))
        row.macs.insert(row.macs.begin(), *client);

    // The reply may answer an older message than the last one that the server acted on.
    const auto sequel = std::max(transactions_.sequel_of(exchange, row.lease.hardware),
                                 transactions_.sequel_of(exchange, row.lease.identifier));
    if (sequel == Sequel::gave_up && lease.lifetime != Duration{}) return std::nullopt;
    row.lease.maybe_released =
        sequel != Sequel::none || exchange.opaque ||
        (exchange.repeated && (lease.lifetime > exchange.wanted ||
                               (exchange.named != Prefix() && exchange.named != lease.prefix)));

    // Of several answers to one request, the client may have taken the longest.
    const Binding* earlier = contests_.candidate(claim_of(row));
    if (earlier == nullptr || earlier->key != row.key) earlier = table_.find(row.key);
    const bool second_answer = exchange.answered && earlier != nullptr && !earlier->is_pending() &&
                               earlier->transaction == row.transaction &&
                               (!exchange.repeated || earlier->lease.server != reply.server);
    if (second_answer && earlier->expires >= row.expires) return std::nullopt;
    return row;
}

void DhcpSnooping::grant_all(const Exchange& exchange, const Link& link, const DhcpMessage& reply, Time seen,
                             Time now) {
    const auto& anchor = exchange.request.anchor;
    std::vector<Binding> additions;
    for (const auto& lease : reply.leases) {
        auto candidate = lease_of(exchange, link, reply, lease, seen);
        if (!candidate) continue;
        if (lease.lifetime == Duration{} && reply.family == Family::ipv6) {
            end_lease(anchor, claim_of(*candidate), seen);
            continue;
        }
        // A DHCPv4 server has one lease for a client.
        if (reply.family == Family::ipv4)
            mark_maybe_released({candidate->lease.hardware, candidate->lease.identifier}, anchor.port,
                                [&](const Binding& row) { return row.key.prefix != lease.prefix; });
        if (exchange.kind != DhcpKind::renew && exchange.kind != DhcpKind::rebind)
            prober_.note_configuring(anchor, seen + time_to_configure[reply.family]);
        const Binding* held = table_.enforced(candidate->key);
        if (held != nullptr && held->key.method != Method::manual)
            contests_.propose(*std::move(candidate), Proof::granted, now);
        else
            additions.push_back(*std::move(candidate));
    }
    contests_.propose_together(std::move(additions), now);
}

/// Only the anchor that holds a lease can end it: the binding anchor check of section 6.3.2.
void DhcpSnooping::end_lease(const Anchor& anchor, const Claim& claim, Time now) {
    contests_.withdraw(anchor, claim);
    if (const Binding* row = contests_.incumbent(claim); row != nullptr && row->is_anchored_at(anchor))
        end(*row, now);
}

void DhcpSnooping::end(const Binding& row, Time now) {
    if (row.in_force() && row.key.prefix.is_address())
        ended_.remember(claim_of(row), row.anchor(), now + ended_lease_memory);
    arbiter_.remove(row);
}

void DhcpSnooping::expire(Binding row, Time now) {
    if (!row.in_force() || !row.lease.open_ended) return end(row, now);
    row.expires = now + policy_.timing.dhcp_default_lease;
    arbiter_.update(row);
    const auto done = [this, row](const Answer& answer, Time then) {
        const Binding* present = table_.find(row.key);
        if (!answer.came() && present != nullptr && *present == row) arbiter_.retire(row, then);
    };
    prober_.ask({.claim = claim_of(row), .purpose = Purpose::open_ended, .owners = {row}}, done, now);
}

bool DhcpSnooping::has_lost(const Claim& claim, const Anchor& anchor) const {
    const Anchor* holder = ended_.find(claim);
    return holder != nullptr && (holder->mac == anchor.mac || holder->port == anchor.port);
}

void DhcpSnooping::note_clinging(const Claim& claim, Time now) {
    if (const Anchor* holder = ended_.find(claim))
        ended_.remember(claim, Anchor(*holder), now + ended_lease_memory);
}

}  // namespace savi
