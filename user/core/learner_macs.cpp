// Dispatches the datapath's reports about Ethernet headers.
#include "core/learner.hpp"

namespace savi {

void Learner::on_mac_claim(HeldFrame held, const MacKey& key, Time now) {
    const auto from = held.from;
    const auto link = ports().link_of(from);
    if (!link || now - held.seen >= longest_wait_in_ring || !ports().all().at(from.port).is_guest_facing())
        return parts_.outbox.drop(std::move(held));
    parts_.guest_tracker.on_mac(ports().all().at(from.port), from.mac, now);
    parts_.port_users.on_mac(ports().all().at(from.port), from.mac);
    const auto claim =
        is_unbound(held, *link) ? std::optional(Claim{*link, Prefix(held.subject)}) : std::nullopt;
    // Probe for the MAC and the address in parallel, so a migrated guest waits only once.
    if (parts_.mac_guard.on_claim(std::move(held), key, now) && claim &&
        !parts_.mover.on_claim(from, *claim, LeaseMover::Sign::conflict_check, now) &&
        policy().has_first_come(claim->prefix.family()))
        on_unbound(from, *claim, now);
}

bool Learner::is_unbound(const HeldFrame& held, const Link& link) const {
    const auto& source = held.subject;
    return held.is_ip && source.is_assignable() &&
           ports().all().at(held.from.port).validates(source.family()) &&
           (policy().snooping().self_assigned || !source.is_link_local()) &&
           !table().is_bound_to(held.from, {link, Prefix(source)});
}

/// The datapath does not hold a frame twice, so a frame that also lacks a binding waits here.
void Learner::release(HeldFrame held, Time now) {
    const auto link = ports().link_of(held.from);
    if (!link || held.frame.payload.empty()) return parts_.outbox.drop(std::move(held));
    if (!is_unbound(held, *link)) return parts_.outbox.deliver(std::move(held));
    held.reason = held.frame.type == EtherType::arp ? DropReason::arp_sender : DropReason::unbound_source;
    on_unbound(held.from, {*link, Prefix(held.subject)}, now);
    parts_.held.take(std::move(held), *link);
}

void Learner::on_mac_seen(IfIndex index, const MacKey& key, Time now) {
    const Port* port = ports().find(index);
    if (port == nullptr || port->bridge != key.bridge) return;
    parts_.guest_tracker.on_mac(*port, key.mac, now);
    parts_.port_users.on_mac(*port, key.mac);
    if (!port->is_guest_facing())
        parts_.mac_guard.on_upstream(key, now);
    else if (parts_.mac_owners.is_static_mac(key, index))
        parts_.mac_guard.on_return(key, index, now);
    else
        parts_.mac_owners.on_seen(key, *port);
}

void Learner::adopt_mac(IfIndex index, const MacKey& key, MacOwners::Origin origin, Time seen, Time now) {
    parts_.mac_owners.adopt(key, index, origin);
    const Port* port = ports().find(index);
    if (port == nullptr || seen == Time::min()) return;
    parts_.guest_tracker.on_mac(*port, key.mac, now);
    parts_.port_users.on_mac(*port, key.mac, PortUsers::Order::unknown);
}

void Learner::on_any_frame(const Anchor& from) {
    if (const Port* port = ports().find(from.port); port != nullptr && port->guest.is_awaited())
        parts_.port_users.on_mac(*port, from.mac);
}

void Learner::on_bpdu(const Anchor& from, Time now) {
    parts_.mac_guard.on_bpdu(from, now);
    parts_.outbox.alert({AlertType::bpdu, from, {}, "it has passed, since block_bpdu is off"});
}

}  // namespace savi
