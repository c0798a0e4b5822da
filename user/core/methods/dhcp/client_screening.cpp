#include "core/methods/dhcp/client_screening.hpp"

#include <algorithm>

#include "core/methods/dhcp/relays.hpp"

namespace savi {
namespace {

/// Per identity and port. A DHCPv6 association has few addresses, and a DHCPv4 client has one.
constexpr std::size_t most_leases = 16;
constexpr Duration relay_memory = std::chrono::hours(24);

}  // namespace

std::vector<const Binding*> ClientScreening::rivals_of(const Anchor& from, const DhcpMessage& message) const {
    std::vector<const Binding*> rivals;
    for (const auto identity : message.identities) {
        const auto ports = table_.ports_of(identity);
        const auto is_its_own = [&, subscriber = ports_.subscriber_of(from)](const Binding* row) {
            return subscriber.has(row->key.vlan);
        };
        // Where savid does not follow the reply, even the port's own leases may not be renewed that way.
        if (!is_unheard(message, ports_.all().at(from.port)) &&
            std::ranges::any_of(table_.leases_of(identity, from.port, most_leases), is_its_own))
            continue;
        for (const auto port : ports)
            for (const Binding* row : table_.leases_of(identity, port, most_leases))
                if (std::ranges::count(rivals, row) == 0) rivals.push_back(row);
    }
    return rivals;
}

/// A client must be able to decline an address that savid refused, or it would be offered it forever.
bool ClientScreening::may_give_up(const Anchor& from, const Claim& claim, const DhcpMessage& message) const {
    const bool is_heard = !is_unheard(message, ports_.all().at(from.port));
    if (is_heard && contests_.was_held_back(from, claim)) return true;
    const Binding* lease = contests_.incumbent(claim);
    if (lease != nullptr) return is_heard && lease->is_anchored_at(from);
    const auto owners = table_.owners_of(claim);

    return table_.is_bound_to(from, claim) ||
           (ports_.all().at(from.port).is_upstream(message.family) && owners.empty());
}

/// Whether the message only asks for the rival's lease unchanged. The reply then goes to a contest.
bool ClientScreening::changes_nothing(const Binding& rival, const PacketMeta& meta, const Link& link,
                                      const DhcpMessage& message) const {
    const bool ipv4 = message.family == Family::ipv4;
    const auto is_other = [&](const Lease& lease) {
        if (!ipv4 && lease.association != rival.lease.identifier) return false;
        const Binding* named = contests_.incumbent({link, lease.prefix});
        return named == nullptr || !named->anchor().is_beside(rival.anchor()) ||
               named->lease.identifier != rival.lease.identifier || (ipv4 && named != &rival);
    };
    const bool same_names = !ipv4 || (rival.lease.hardware == message.identities.front() &&
                                      rival.lease.identifier == identifier_of(message));
    const auto wanted_end = after(after(meta.seen, message.wanted), policy_.timing.max_dhcp_response_time);
    return same_names && rival.link == link && wanted_end >= rival.expires &&
           (message.server == ServerId::none || message.server == rival.lease.server) &&
           std::ranges::none_of(message.leases, is_other);
}

/// Clones share a client identifier, and on separate links a MAC. An offer of another address shows that the
/// server tells them apart.
bool ClientScreening::is_told_apart(const Binding& rival, const PacketMeta& meta, const Link& link,
                                    const DhcpMessage& message) const {
    const Exchange* exchange = transactions_.find(link, message, meta.seen);
    if (message.family != Family::ipv4 || exchange == nullptr || exchange->request.anchor != meta.anchor ||
        exchange->mixed || exchange->identifier != identifier_of(message) || message.leases.size() != 1 ||
        message.leases.front().prefix != exchange->offered)
        return false;
    return rival.link != link || (rival.key.prefix != exchange->offered &&
                                  identities_of(rival).front() != message.identities.front());
}

void ClientScreening::drop(HeldFrame held, DropReason reason, const Prefix& about) {
    outbox_.alert({AlertType::spoofing, held.from, about, {}, reason});
    held.reason = reason;
    held.subject = about.address();
    outbox_.drop(std::move(held));
}

void ClientScreening::screen(HeldFrame held, const PacketMeta& meta, const Link& link,
                             const DhcpMessage& message, ByteView payload, const OnPassed& on_passed,
                             Time now) {
    const auto& from = meta.anchor;
    if (message.ambiguous) return drop(std::move(held), DropReason::dhcp_ambiguous, Prefix(meta.source));
    if (message.kind == DhcpKind::other && meta.source.is_unspecified())
        return drop(std::move(held), DropReason::unspecified_source, Prefix(meta.source));
    // Servers take a client's MAC from the header of a Relay-forward, as they do from option 79.
    const Port& port = ports_.all().at(from.port);
    if (is_unheard(message, port)) {
        unheard_relays_.erase_due(now);
        unheard_relays_.put(port.index, {}, now + relay_memory);
    }
    if (!port.policy.dhcp_relay &&
        (message.has_relay_options || (message.relayed && message.family == Family::ipv6)))
        return drop(std::move(held), DropReason::dhcp_relay, Prefix(meta.source));
    const bool gives_up = gives_up_lease(message.kind);
    // A neighbour can have any service of this guest send its bytes back, as if they were the guest's DHCP.
    if (!message.relayed && meta.source_port != dhcp_client_port[message.family] &&
        meta.destination.is_assignable() && (gives_up || asks_for_lease(message.kind)))
        return drop(std::move(held), DropReason::dhcp_ambiguous, Prefix(meta.source));
    if (!limit_.admit(meta, link, message, now))
        return drop(std::move(held), DropReason::dhcp_limit, Prefix(meta.source));
    if (!gives_up && !asks_for_lease(message.kind)) return on_passed(std::move(held), now);

    for (const auto& lease : message.leases)
        if (gives_up && !may_give_up(from, {link, lease.prefix}, message))
            return drop(std::move(held), DropReason::dhcp_not_holder, lease.prefix);
    auto rivals = rivals_of(from, message);
    std::erase_if(rivals, [&](const Binding* rival) {
        // The servers of separate links may each know a clone. But a DHCPv4 server on a raw socket also acts
        // on frames with any VLAN tag that the bridge lets through.
        const bool apart = rival->link.bridge != link.bridge || message.family == Family::ipv6 ||
                           ports_.all().at(from.port).vlans || message.kind == DhcpKind::renew;
        const bool elsewhere = rival->link != link && apart;
        return !message.relayed && !gives_up &&
               (elsewhere || changes_nothing(*rival, meta, link, message) ||
                is_told_apart(*rival, meta, link, message));
    });
    if (rivals.empty()) return on_passed(std::move(held), now);

    // Without rapid commit the server makes an offer first, which may tell the two clients apart.
    if (message.kind == DhcpKind::rapid_commit && message.family == Family::ipv4 && !message.relayed) {
        const auto plain = without_rapid_commit(payload);
        if (const auto again = decode_dhcp4(plain); again && again->kind == DhcpKind::discover) {
            held.frame = dhcp4_broadcast(from.mac, plain);
            return on_passed(std::move(held), now);
        }
    }
    const auto claim = claim_of(*rivals.front());
    if (gives_up || message.relayed || prober_.find(claim, Purpose::identity) != nullptr)
        return drop(std::move(held), DropReason::dhcp_identity, claim.prefix);
    // The client may have moved.
    ProbeRequest request{.claim = claim, .purpose = Purpose::identity, .claimant = from};
    for (const Binding* rival : rivals)
        std::ranges::move(prober_.witnesses_of(*rival), std::back_inserter(request.owners));
    std::vector<BindingKey> keys;
    keys.reserve(rivals.size());
    for (const Binding* rival : rivals) keys.push_back(rival->key);
    auto done = [this, held = std::move(held), claim, link, keys, on_passed](const Answer& answer,
                                                                             Time then) mutable {
        if (answer.came() || !ports_.is_present(held.from, link))
            return drop(std::move(held), DropReason::dhcp_identity, claim.prefix);
        for (const auto& key : keys) arbiter_.mark_maybe_released(key);  // the server may now end them
        on_passed(std::move(held), then);
    };
    prober_.ask(std::move(request), std::move(done), now);
}

}  // namespace savi
