// Hands what the datapath reports of Ethernet headers to the parts that it concerns.
#include "core/engine.hpp"

namespace savi {

void Engine::on_mac_claim(HeldFrame held, const MacKey& key, Time now) {
    const auto from = held.from;
    const auto link = link_of(from);
    if (!link || now - held.seen >= longest_wait_in_ring || !context_.ports.all().at(from.port).validates())
        return context_.drop(std::move(held));
    guests_.on_mac(context_.ports.all().at(from.port), from.mac, now);
    const auto claim =
        is_unbound(held, *link) ? std::optional(Claim{*link, Prefix(held.subject)}) : std::nullopt;
    // A guest that has migrated here need not wait for its MAC first, and then for its address.
    if (mac_guard_.on_claim(std::move(held), key, now) && claim &&
        !mover_.on_claim(from, *claim, LeaseMover::Sign::conflict_check, now) &&
        policy().has_first_come(claim->prefix.family()))
        on_unbound(from, *claim, now);
}

bool Engine::is_unbound(const HeldFrame& held, const Link& link) const {
    const auto& source = held.subject;
    return held.is_ip && source.is_assignable() &&
           context_.ports.all().at(held.from.port).attributes[source.family()].validating &&
           (policy().snooping().self_assigned || !source.is_link_local()) &&
           !context_.table.is_bound_to(held.from, {link, Prefix(source)});
}

/// The datapath does not hold a frame twice, so one that also lacks a binding waits here for that.
void Engine::release(HeldFrame held, Time now) {
    const auto link = link_of(held.from);
    if (!link || held.frame.payload.empty()) return context_.drop(std::move(held));
    if (!is_unbound(held, *link)) return context_.deliver(std::move(held));
    held.reason = held.frame.type == EtherType::arp ? DropReason::arp_sender : DropReason::unbound_source;
    on_unbound(held.from, {*link, Prefix(held.subject)}, now);
    held_.take(std::move(held), *link);
}

void Engine::on_mac_seen(IfIndex index, const MacKey& key, Time now) {
    const Port* port = context_.ports.find(index);
    if (port == nullptr || port->segment != key.segment) return;
    guests_.on_mac(*port, key.mac, now);
    users_.on_mac(*port, key.mac);
    if (!port->validates())
        mac_guard_.on_upstream(key, now);
    else if (mac_owners_.is_entitled(key, index))
        mac_guard_.on_return(key, index, now);
    else
        mac_owners_.on_seen(key, *port);
}

void Engine::adopt_mac(IfIndex index, const MacKey& key, MacOwners::Origin origin, Time seen) {
    mac_owners_.adopt(key, index, origin);
    const Port* port = context_.ports.find(index);
    if (port == nullptr || seen == Time::min()) return;
    guests_.on_mac(*port, key.mac, context_.now);
    users_.on_mac(*port, key.mac);
}

void Engine::on_bpdu(const Anchor& from, Time now) {
    mac_guard_.on_bpdu(from, now);
    context_.effects.alerts.push_back({AlertType::bpdu, from, {}, "it has passed, since block_bpdu is off"});
}

}  // namespace savi
