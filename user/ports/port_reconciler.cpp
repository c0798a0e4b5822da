#include "ports/port_reconciler.hpp"

#include <ranges>

#include "kernel/netlink/host_facts.hpp"
#include "ports/wanted_port.hpp"
#include "util/log.hpp"

namespace savi {

void PortReconciler::release_replaced(const std::set<IfIndex>& created) {
    for (const auto index : created) {
        if (topology_.ports().find(index) != nullptr) release(index);
        if (const Interface* interface = interfaces_.find(index))
            topology_.forget_index(index, interface->name);
    }
}

void PortReconciler::update_model(const std::set<IfIndex>& changed) {
    const auto what_members_see = [](const Interface& bridge) {
        return std::tie(bridge.name, bridge.filters_vlans, bridge.vlans.service_tags);
    };
    for (const auto index : changed) {
        update_port(index, Cause::interface);
        attacher_.recheck(index);

        for (const Interface* macvtap : interfaces_.macvtaps_of(index))
            if (const Port *known = topology_.ports().find(macvtap->index),
                *parent = topology_.ports().find(index);
                known == nullptr || parent == nullptr || known->bridge_name != parent->name ||
                known->vlans != parent->vlans)
                update_port(macvtap->index, Cause::interface);

        const Interface* bridge = interfaces_.find(index);
        const auto known = bridges_.find(index);
        if (bridge == nullptr) bridges_.erase(index);
        if (bridge == nullptr || !bridge->is_bridge()) continue;
        if (known != bridges_.end() && what_members_see(known->second) == what_members_see(*bridge)) continue;
        bridges_[index] = *bridge;
        for (const auto& [member, interface] : interfaces_.all())
            if (interface.master == index) update_port(member, Cause::interface);
    }
    for (const auto index : uplinks_.stand_ins()) update_port(index, Cause::interface);
    follow_guests();
}

void PortReconciler::update_model_fully() {
    const bool hook_changed = std::exchange(hook_, settings_.config.hook) != settings_.config.hook;
    quarantined_names_.clear();
    note_quarantines(settings_.overrides);
    for (const auto& [index, interface] : interfaces_.all()) {
        update_port(index, Cause::settings);
        if (hook_changed) attacher_.recheck(index);
    }
    follow_guests();
}

std::set<IfIndex> PortReconciler::update_model_for(const Overrides& changes) {
    std::set<IfIndex> ports = uplinks_.stand_ins();
    if (note_quarantines(changes))
        for (const auto& [index, port] : topology_.ports().all())
            if (port.guest.quarantined_as != quarantined_as(port)) ports.insert(index);
    for (const auto& [name, layer] : changes.ports) {
        if (const Port* port = topology_.ports().find(name))
            ports.insert(port->index);
        else  // it may be an altname
            for (const auto& [index, other] : topology_.ports().all())
                if (other.is_called(name)) ports.insert(index);
    }
    const auto add_guest = [&](const std::string& id) {
        if (const Guest* guest = topology_.guests().find(id))
            for (const auto& nic : guest->nics)
                if (nic.is_present()) ports.insert(nic.index);
    };
    std::ranges::for_each(changes.guests | std::views::keys, add_guest);
    std::ranges::for_each(changes.guest_extras | std::views::keys, add_guest);
    for (const auto index : ports) update_port(index, Cause::settings);
    // One of the others may have been the missing uplink.
    for (const auto index : uplinks_.stand_ins()) update_port(index, Cause::settings);
    follow_guests();
    return ports;
}

bool PortReconciler::note_quarantines(const Overrides& changes) {
    bool has_changed = false;
    for (const auto& [name, layer] : changes.ports)
        has_changed |= layer.get(PortSetting::quarantine, Family::ipv4) == SettingValue::on
                           ? quarantined_names_.insert(name).second
                           : quarantined_names_.erase(name) != 0;
    return has_changed;
}

/// An undeclared guest is known on a port of another name only by the MAC that this shows.
std::string PortReconciler::quarantined_as(const Port& port) const {
    if (!port.peer_mac) return {};
    for (const auto& name : quarantined_names_)
        if (const PortNote* note = topology_.notes().find(PortNote::Kind::runtime_user, name);
            note != nullptr && name != port.name && !note->macs.empty() &&
            may_be_one_mac(*port.peer_mac, note->macs.front()))
            return name;
    return {};
}

void PortReconciler::follow_declarations(std::span<const Guest> guests) {
    std::set<IfIndex> ports;
    for (const auto index : routed_by_managers_)
        if (topology_.guests().on_port(index).empty()) ports.insert(index);
    for (const auto& guest : guests)
        for (const auto& nic : guest.nics)
            if (const Interface* interface = nic.bridge == nic.port ? interfaces_.find(nic.port) : nullptr)
                ports.insert(interface->index);
    for (const auto index : ports) update_port(index, Cause::interface);
}

void PortReconciler::follow_guests() {
    for (auto ports = topology_.take_ports_with_new_guests(); !ports.empty();
         ports = topology_.take_ports_with_new_guests())
        for (const auto index : ports)
            if (topology_.ports().find(index) != nullptr) update_port(index, Cause::interface);
}

void PortReconciler::find_peer_mac(Port& port, const Interface& interface, Cause cause) const {
    // A container that has waited longer for its link, or has had it before, may have chosen its own MAC.
    constexpr Duration longest_start = std::chrono::minutes(1);

    const Port* known = topology_.ports().find(port.index);
    if (const auto shown = mac_shown_by_tap(interface)) {
        port.peer_mac = shown;
        // One random MAC in 64 also starts with 0xfe.
        const auto is_shown = [&](const GuestNic& declared) { return port.has_peer(declared.nic->mac); };
        port.peer_mac_is_certain = port.name.starts_with("vnet") ||
                                   std::ranges::any_of(topology_.guests().for_port(port.name), is_shown);
        if (!port.peer_mac_is_certain) port.peer_mac.reset();
    } else if (interface.is_macvtap()) {
        port.peer_mac = interface.mac;
        port.peer_mac_is_certain = true;
    } else if (known != nullptr && known->peer_mac) {
        port.peer_mac = known->peer_mac;
        port.peer_mac_is_certain = known->peer_mac_is_certain;
    } else if (interface.peer != IfIndex::none && interface.running && port.has_anchors()) {
        // A container's manager sets its MAC before the link comes up, and the container may change it after.
        port.peer_mac = read_peer_mac(interface);
        port.peer_mac_is_certain =
            port.peer_mac && cause == Cause::interface && interface.carrier_ups <= 1 &&
            (known == nullptr ||
             (!known->up &&
              BootClock::now() < topology_.new_ports().known_since(port.index) + longest_start));
    }
}

void PortReconciler::complete(Port& port, const Interface& interface, Cause cause) const {
    find_peer_mac(port, interface, cause);
    port.replaces = uplinks_.replaced_by(port, interface);
    auto guest = topology_.port_users().guest_on(port);
    guest.quarantined_as = quarantined_as(port);
    if (guest != port.guest || !port.replaces.empty())
        port = settings_.make_port(port, std::move(guest), port.policy.checks);
}

bool PortReconciler::has_trunk(IfIndex bridge) const {
    return std::ranges::count(trunks_ | std::views::values, bridge) != 0;
}

std::set<IfIndex> PortReconciler::note_trunk(IfIndex index, const std::optional<Port>& wanted) {
    const auto earlier = trunks_.extract(index);
    const auto before = earlier ? earlier.mapped() : IfIndex::none;
    const auto now = wanted && wanted->has_subscribers() ? wanted->bridge : IfIndex::none;
    std::set<IfIndex> changed;
    for (const auto bridge : {before, now})
        if (before != now && bridge != IfIndex::none && !has_trunk(bridge)) changed.insert(bridge);
    if (now != IfIndex::none) trunks_.emplace(index, now);
    return changed;
}

// NOLINTNEXTLINE(misc-no-recursion): a link's own port depends on no other, and a trunk is noted only once
void PortReconciler::update_port(IfIndex index, Cause cause) {
    const Interface* interface = interfaces_.find(index);
    auto wanted = interface != nullptr ? wanted_port(*interface, context()) : std::nullopt;
    if (wanted && wanted->bridge != index && topology_.ports().find(wanted->bridge) == nullptr)
        update_port(wanted->bridge, cause);
    if (wanted) complete(*wanted, *interface, cause);
    const auto bridges = note_trunk(index, wanted);
    if (wanted) wanted->is_on_one_link = has_trunk(wanted->bridge);
    if (wanted && wanted->role == Role::routed && !settings_.config.names_routed_port(wanted->name))
        routed_by_managers_.insert(index);
    else
        routed_by_managers_.erase(index);
    put_port(index, wanted, cause);
    if (bridges.empty()) return;
    std::vector<IfIndex> members;
    for (const auto& [other, port] : topology_.ports().all())
        if (other != index && bridges.contains(port.bridge)) members.push_back(other);
    for (const auto member : members) update_port(member, cause);
}

void PortReconciler::put_port(IfIndex index, const std::optional<Port>& wanted, Cause cause) {
    const bool settings_changed = cause == Cause::settings;
    const Interface* interface = interfaces_.find(index);
    uplinks_.note(index, wanted);
    const Port* known = topology_.ports().find(index);
    if (known != nullptr && (!wanted || (wanted->role == Role::bridge) != (known->role == Role::bridge))) {
        log::info("{}: no longer guarded", known->described());
        if (wanted || !settings_changed)
            attacher_.release(index);
        else
            attacher_.release_later(index);
        topology_.remove_port(index, BootClock::now());
        known = nullptr;
    }
    if (interface == nullptr) topology_.forget_link(index);
    if (!wanted || (known != nullptr && *known == *wanted && !settings_changed)) return;

    const bool moved = known == nullptr || known->bridge != wanted->bridge ||
                       known->pvid() != wanted->pvid() || known->is_on_one_link != wanted->is_on_one_link;
    const bool tags_changed = known != nullptr && known->has_service_tags() != wanted->has_service_tags();
    const bool gains_anchors = known != nullptr && !known->has_anchors();
    const bool renamed = known != nullptr && known->name != wanted->name;
    if (renamed) log::info("{}: renamed to {}", known->described(), wanted->name);
    if (known != nullptr &&
        (known->role != wanted->role || known->wiring != wanted->wiring ||
         known->policy.checks != wanted->policy.checks || known->drops_frames() != wanted->drops_frames()))
        attacher_.recheck(index);
    topology_.put_port(*wanted, BootClock::now());
    const bool is_new = moved || renamed || gains_anchors || tags_changed;
    if (is_new || settings_changed) on_ready_(*wanted, is_new);

    attacher_.update(*wanted, settings_changed ? Attacher::Arrival::was_there : Attacher::Arrival::is_new);
    // Both settings remove bindings, so they must reach the maps before the removals do.
    if (wanted->policy.ipv4.trust || wanted->policy.ipv6.trust ||
        !topology_.policy().snooping().self_assigned)
        std::ignore = attacher_.publish(*wanted);
}

Renames PortReconciler::pending_renames(const std::set<IfIndex>& changed) const {
    Renames result;
    for (const auto index : changed) {
        const Port* port = topology_.ports().find(index);
        const Interface* interface = interfaces_.find(index);
        if (port != nullptr && interface != nullptr && port->name != interface->name)
            result.emplace_back(port->name, interface->name);
    }
    return result;
}

void PortReconciler::release(IfIndex index) {
    attacher_.release(index);
    topology_.remove_port(index, BootClock::now());
}

void PortReconciler::release_others(const std::set<IfIndex>& earlier) {
    for (const auto index : earlier)
        if (topology_.ports().find(index) == nullptr) release(index);
}

}  // namespace savi
