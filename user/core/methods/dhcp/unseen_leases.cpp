#include "core/methods/dhcp/unseen_leases.hpp"

#include <algorithm>

#include "net/random.hpp"

namespace savi {
namespace {

/// For a source that its sender does not answer for, such as one that it forwards.
constexpr Duration silent_source_memory = std::chrono::seconds(10);

}  // namespace

bool UnseenLeases::may_be_leased(const Binding& candidate) const {
    const auto from = candidate.anchor();
    const auto claim = claim_of(candidate);
    const auto& address = claim.prefix.address();
    const bool ipv4 = address.family() == Family::ipv4;
    if (!ports_.is_present(from, claim.link) || !dhcp_.snoops(from.port, address.family()) ||
        dhcp_.has_lost(claim, from) || std::ranges::any_of(table_.at(claim), &Binding::in_force) ||
        table_.is_bound_to(from, claim) || !dormant_.covering(claim).empty())
        return false;
    // A server confirms any address in the link's prefix, which must not undo the choice to turn slaac off.
    if (ipv4 ? facts_.is_ipv4_router(claim) || !facts_.may_be_on_link(claim)
             : policy_.has_send() || (address.looks_autoconfigured() && facts_.is_on_link(claim)))
        return false;
    // A client whose lease is known has no other, and a server might give the known one up for the new.
    const auto is_known_lease = [&](const Binding* row) {
        return row->key.method == Method::dhcp && row->key.prefix.family() == address.family() &&
               row->in_force() && row->is_anchored_at(from) && (ipv4 || !row->lease.open_ended);
    };
    return (ipv4 ? arbiter_.judge(candidate) : arbiter_.judge_self_assigned(candidate)) == Refusal::none &&
           std::ranges::none_of(table_.rows_of(ports_.subscriber_of(from)), is_known_lease);
}

bool UnseenLeases::has_room(const Key& key) {
    const auto& all = attempts_.entries();
    std::size_t count = 0;
    for (auto each = all.lower_bound({key.subscriber, key.family});
         each != all.end() && each->first.subscriber == key.subscriber && each->first.family == key.family;)
        if (const Key other = (each++)->first;
            std::ranges::none_of(table_.at(other.claim), &Binding::in_force))
            ++count;
        else
            attempts_.erase(other);
    return count < most_per_port;
}

void UnseenLeases::on_unbound(const Anchor& from, const Claim& claim, Time now) {
    const auto& address = claim.prefix.address();
    if (!address.is_assignable() || address.is_link_local()) return;
    attempts_.erase_due(now);
    const auto key = key_of(from, claim);
    const Attempts* earlier = attempts_.find(key);
    const auto candidate = make_binding(claim.prefix, Method::dhcp, from, claim.link, now);
    if ((earlier != nullptr && now < earlier->next) ||
        prober_.find(claim, Purpose::unseen_lease) != nullptr || !may_be_leased(candidate) ||
        (earlier == nullptr && !has_room(key)))
        return;
    auto attempts = earlier != nullptr ? *earlier : Attempts{};
    attempts.next = now + attempts.pause;
    attempts_.put(key, attempts, attempts.next + silent_source_memory);
    const auto done = [this, candidate](const Answer& answer, Time then) {
        if (answer.came()) ask_others(candidate, then);
    };
    prober_.ask({.claim = claim,
                 .purpose = Purpose::unseen_lease,
                 .owners = {candidate},
                 .counts_traffic = false,
                 .claimant = from},
                done, now);
}

void UnseenLeases::ask_others(const Binding& candidate, Time now) {
    const auto claim = claim_of(candidate);
    const auto done = [this, candidate](const Answer& answer, Time then) {
        const auto key = key_of(candidate.anchor(), claim_of(candidate));
        Attempts* attempts = attempts_.find(key);
        if (attempts == nullptr) return;
        attempts->pause = std::min(2 * attempts->pause, longest_pause);
        attempts_.reschedule(key, attempts->next + longest_pause);
        if (!answer.came() && may_be_leased(candidate)) ask_servers(candidate, then);
    };
    prober_.ask({.claim = claim,
                 .purpose = Purpose::unseen_lease,
                 .upstream = {claim.prefix.address()},
                 .claimant = candidate.anchor()},
                done, now);
}

void UnseenLeases::ask_servers(const Binding& candidate, Time now) {
    const auto from = candidate.anchor();
    const auto& address = candidate.key.prefix.address();
    const auto random = random_bytes(4);
    if (address.family() == Family::ipv4) {
        // dnsmasq and Kea find a lease by its MAC if the request has no identifier. ISC dhcpd needs the
        // client's, which is often that MAC.
        const auto naming = attempts_.find(key_of(from, claim_of(candidate)))->requests++ % 2 == 0
                                ? ClientNaming::hardware_only
                                : ClientNaming::identifier;
        const bool service_tags = ports_.all().at(from.port).has_service_tags().value_or(false);
        // It enters by the guest's port, and so meets the same checks and limits as the guest's own messages.
        return outbox_.send_for(
            {.from = from, .outer_tag = service_tags ? EtherType::service_vlan : EtherType::customer_vlan},
            dhcp4_broadcast(from.mac,
                            init_reboot(TransactionId{Reader(random).u32()}, from.mac, address, naming)),
            Direction::in);
    }
    // A Confirm changes nothing at a server. It comes from savid's own address, since the guest's link-local
    // one may be unknown.
    const auto confirm = confirm_message(TransactionId{Reader(random).u24()}, from.mac, address);
    const Neighbour self{ports_.own_mac(candidate.link), prober_.address(Family::ipv6)};
    dhcp_.on_client(
        {.anchor = from, .seen = now, .source = self.address, .source_port = dhcp_client_port.ipv6},
        candidate.link, decode_dhcp6(confirm).value());
    outbox_.ask_upstream(ports_.wire_of(from, candidate.link), dhcp6_multicast(self, confirm));
}

}  // namespace savi
