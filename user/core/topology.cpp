#include "core/topology.hpp"

#include <algorithm>

namespace savi {

/// The store and the history know a binding by the name of its port.
void Topology::log_rename(IfIndex port, EventKind kind) {
    for (const Binding* row : table().on_port(port)) {
        BindingChange change{.only_names = true};
        (kind == EventKind::removed ? change.before : change.after) = named(*row);
        parts_.log.add(std::move(change));
    }
}

void Topology::put_port(const Port& port, Time now) {
    parts_.arbiter.set_time(now);
    const Port* known = ports().find(port.index);
    const bool by_name = known == nullptr;
    if (known != nullptr &&
        (known->bridge != port.bridge || known->pvid() != port.pvid() ||
         known->has_service_tags() != port.has_service_tags() ||
         known->is_on_one_link != port.is_on_one_link || known->has_anchors() != port.has_anchors())) {
        remove_port(port.index, now);
        known = nullptr;
    }
    const auto old = known != nullptr ? std::optional(*known) : std::nullopt;
    const bool renamed = old && (old->name != port.name || old->bridge_name != port.bridge_name);

    const bool is_another = !old || renamed || old->is_checked() != port.is_checked();
    if (renamed) log_rename(port.index, EventKind::removed);
    if (old && is_another) parts_.log.add(*old, EventKind::removed);
    parts_.ports.put(port);
    if (is_another) parts_.log.add(port, EventKind::added);
    if (renamed) {
        parts_.port_users.on_rename(old->name, port.name);
        log_rename(port.index, EventKind::added);
        for (const Binding* row : table().on_port(port.index)) parts_.dormant.discard_twin(*row);
    }
    if (port.bridge == port.index) parts_.facts.adopt(port);
    if (renamed || (old && (old->policy.attributes() != port.policy.attributes() ||
                            old->policy.first_come != port.policy.first_come ||
                            old->guest.withheld != port.guest.withheld || old->guest.mac != port.guest.mac)))
        parts_.arbiter.review(table().on_port(port.index));
    if (port.policy.forwarding || (old && old->policy.forwarding) || port.bridge == port.index)
        parts_.forwarding.review_links();
    if (old && old->policy.share_addresses != port.policy.share_addresses)
        parts_.guest_tracker.restate_sharers(port.index, now);
    if (old && old->up != port.up) parts_.data_snooping.on_link_change(port, now);
    // RFC 4862 section 5.4.2: a host waits up to a second before its DAD.
    const bool came_up = port.up && old && (!old->up || old->carrier_ups != port.carrier_ups);
    if (came_up)
        parts_.prober.note_port_up(
            port.index, now + std::chrono::seconds(1) + parts_.facts.dad_time(port.link_of({})), now);
    if (came_up) parts_.mac_guard.on_port_up(port.index, now);
    if (parts_.new_ports.on_port(old ? &*old : nullptr, port, now)) parts_.held.reconsider(port.index);
    parts_.mac_owners.on_port(old ? &*old : nullptr, port);
    // Runs before the restore, to keep an earlier guest's rows out, and after, to check the restored rows.
    parts_.guest_tracker.on_port(port, now);
    for (auto& row : parts_.dormant.take(port, now))
        if (by_name)
            parts_.guest_tracker.readmit_by_name(std::move(row), port, now);
        else
            parts_.arbiter.readmit(row, port, now);
    parts_.guest_tracker.on_port(port, now);

    const auto leads_to_routers = [](const Port& any) {
        return any.up && any.role != Role::watched &&
               (any.role != Role::member || any.policy.ipv6.trust ||
                any.policy.router_advertisements != Adverts::none);
    };
    if (leads_to_routers(port) && !(old && leads_to_routers(*old)))
        parts_.facts.solicit_now(port.link_of({}), now);
}

void Topology::remove_port(IfIndex index, Time now) {
    if (ports().find(index) == nullptr) return;
    parts_.transactions.forget_port(index);
    const auto vacated = parts_.arbiter.vacate(index, now);
    const Port& port = ports().all().at(index);
    parts_.guest_tracker.on_port_removed(port, now);
    parts_.port_users.on_port_removed(index);
    parts_.new_ports.on_port_removed(index);
    parts_.mac_owners.on_port_removed(port);
    parts_.log.add(port, EventKind::removed);
    if (port.policy.forwarding) parts_.forwarding.review_links();
    parts_.ports.erase(index);
    for (const auto& claim : vacated) parts_.arbiter.resolve_manual(claim);
}

void Topology::set_host_addresses(std::set<HostAddress> addresses) {
    std::vector<HostAddress> changed;
    std::ranges::set_symmetric_difference(addresses, facts().host_addresses(), std::back_inserter(changed));
    parts_.facts.set_host_addresses(std::move(addresses));
    for (const auto& entry : changed) {
        if (facts().host_addresses().contains(entry))
            parts_.arbiter.review(table().on_any_link(Prefix(entry.address)));
        parts_.exclusions.refresh_on_every_link(Prefix(entry.address));
        if (!entry.address.is_link_local()) parts_.forwarding.review_links();
    }
}

void Topology::set_host_prefixes(std::set<HostPrefix> prefixes) {
    if (prefixes != facts().host_prefixes() && !table().prefix_lengths().empty())
        parts_.exclusions.rebuild_later();
    if (prefixes != facts().host_prefixes()) parts_.forwarding.review_links();
    parts_.facts.set_host_prefixes(std::move(prefixes));
}

void Topology::set_host_gateway(const std::optional<HostAddress>& gateway) {
    const auto earlier = facts().host_gateway();
    parts_.facts.set_host_gateway(gateway);
    if (earlier != gateway) parts_.forwarding.review_links();
    for (const auto& each : {earlier, gateway})
        if (each && earlier != gateway) parts_.exclusions.refresh_on_every_link(Prefix(each->address));
    if (gateway) parts_.arbiter.review(table().on_any_link(Prefix(gateway->address)));
}

}  // namespace savi
