#include "core/methods/dhcp/renewal_repair.hpp"

namespace savi {
namespace {

using namespace std::chrono_literals;

/// A server on a raw socket answers at once. Any other first sends ARP for the client, and gets no reply.
constexpr Duration time_for_answer = 250ms;
constexpr Duration time_for_last_answer = 3s;

HeldFrame sender_of(const HeldFrame& renewal) {
    return {.from = renewal.from, .outer_tag = renewal.outer_tag, .passed = renewal.passed};
}

}  // namespace

void RenewalRepair::on_arp_request(const HeldFrame& request, const IpAddress& target, Time now) {
    asked_.erase_due(now);
    asked_.put({request.from, target}, {}, now + time_for_last_answer);
    outbox_.send_for(request, arp_probe(request.from.mac, request.from.mac, target), Direction::in);
}

bool RenewalRepair::has_asked(const Anchor& client, const IpAddress& target) const {
    return asked_.find({client, target}) != nullptr;
}

void RenewalRepair::rebroadcast(const HeldFrame& renewal, ByteView message, const Link& link, Time now) {
    outbox_.send_for(renewal, dhcp4_broadcast(renewal.from.mac, message), Direction::in_screened);
    on_renewal(renewal, message, {link, Prefix(renewal.subject)}, Addressing::broadcast, now);
}

void RenewalRepair::on_renewal(const HeldFrame& renewal, ByteView message, const Claim& claim,
                               Addressing addressing, Time now) {
    const Key key(claim, renewal.from);
    Renewal kept{sender_of(renewal), {message.begin(), message.end()}};
    if (addressing == Addressing::unicast)
        unicast_.put(key, std::move(kept), now + time_for_last_answer);
    else if (!table_.is_bound_to(renewal.from, claim) && unbound_.find(key) == nullptr)
        unbound_.put(key, std::move(kept), now + time_for_answer);
}

void RenewalRepair::on_forwarded_answer(const Anchor& client, const Claim& claim) {
    const Renewal* renewal = unicast_.find({claim, client});
    if (renewal == nullptr) return;
    outbox_.send_for(renewal->sender, dhcp4_broadcast(client.mac, renewal->message), Direction::in);
    unicast_.erase({claim, client});
}

bool RenewalRepair::awaits(const Anchor& anchor, const Claim& claim) const {
    return unbound_.find({claim, anchor}) != nullptr;
}

void RenewalRepair::advance(Time now) {
    unicast_.erase_due(now);
    asked_.erase_due(now);
    while (const auto key = unbound_.first_due(now)) {
        const auto& [claim, client] = *key;
        Renewal& renewal = *unbound_.find(*key);
        if (renewal.message.empty() || table_.is_bound_to(client, claim)) {
            unbound_.erase(*key);
            held_.reconsider(claim);
            continue;
        }
        // RFC 2131 section 4.1: the answer to INIT-REBOOT goes to the client's MAC, with no ARP.
        const auto message = as_init_reboot(std::exchange(renewal.message, {}));
        outbox_.send_for(renewal.sender, dhcp4_broadcast(client.mac, message), Direction::in);
        unbound_.reschedule(*key, now + time_for_last_answer);
    }
}

}  // namespace savi
