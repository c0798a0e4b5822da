#include "kernel/port_reconciler.hpp"

#include "kernel/host_facts.hpp"
#include "kernel/wanted_port.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace savi {

void PortReconciler::update_model(const std::set<IfIndex>& changed) {
    const auto what_members_see = [](const Interface& bridge) {
        return std::tie(bridge.name, bridge.filters_vlans, bridge.vlans.service_tags);
    };
    for (const auto index : changed) {
        update_port(index, Cause::interface);
        attacher_.recheck(index);

        const Interface* bridge = interfaces_.find(index);
        const auto known = bridges_.find(index);
        if (bridge == nullptr) bridges_.erase(index);
        if (bridge == nullptr || !bridge->is_bridge()) continue;
        if (known != bridges_.end() && what_members_see(known->second) == what_members_see(*bridge)) continue;
        bridges_[index] = *bridge;
        for (const auto& [member, interface] : interfaces_.all())
            if (interface.master == index) update_port(member, Cause::interface);
    }
    follow_guests();
}

void PortReconciler::update_model_fully() {
    const bool hook_changed = std::exchange(hook_, settings_.config.hook) != settings_.config.hook;
    for (const auto& [index, interface] : interfaces_.all()) {
        update_port(index, Cause::settings);
        if (hook_changed) attacher_.recheck(index);
    }
    follow_guests();
}

void PortReconciler::follow_guests() {
    for (auto ports = engine_.take_new_tenants(); !ports.empty(); ports = engine_.take_new_tenants())
        for (const auto index : ports)
            if (engine_.ports().find(index) != nullptr) update_port(index, Cause::interface);
}

void PortReconciler::find_peer_mac(Port& port, const Interface& interface, Cause cause) const {
    constexpr std::uint8_t first_octet_of_libvirts_taps = 0xfe;
    const Port* known = engine_.ports().find(port.index);
    if (interface.kind == "tun" && interface.mac.octets.front() == first_octet_of_libvirts_taps) {
        port.peer_mac = interface.mac;
        port.peer_mac->octets.front() = 0;
        // One random MAC in 64 begins so too.
        const auto is_shown = [&](const GuestNic& declared) { return port.has_peer(declared.nic->mac); };
        port.peer_mac_is_certain = port.name.starts_with("vnet") ||
                                   std::ranges::any_of(engine_.guests().for_port(port.name), is_shown);
        if (!port.peer_mac_is_certain) port.peer_mac.reset();
    } else if (known != nullptr && known->peer_mac) {
        port.peer_mac = known->peer_mac;
        port.peer_mac_is_certain = known->peer_mac_is_certain;
    } else if (interface.peer != IfIndex::none && interface.running && port.has_anchors()) {
        // A container's manager sets its MAC before the link comes up, and the container may change it after.
        port.peer_mac = read_peer_mac(interface);
        port.peer_mac_is_certain =
            port.peer_mac && cause == Cause::interface && (known == nullptr || !known->up);
    }
}

void PortReconciler::update_port(IfIndex index, Cause cause) {
    const bool settings_changed = cause == Cause::settings;
    const Interface* interface = interfaces_.find(index);
    auto wanted = interface != nullptr
                      ? wanted_port(*interface, interfaces_, settings_, engine_.guests().tenant_of(index))
                      : std::nullopt;
    if (wanted) find_peer_mac(*wanted, *interface, cause);
    const Port* known = engine_.ports().find(index);
    if (known != nullptr && (!wanted || (wanted->role == Role::bridge) != (known->role == Role::bridge))) {
        log::info("{}: no longer guarded", known->name);
        release(index);
        known = nullptr;
    }
    if (!wanted || (known != nullptr && *known == *wanted && !settings_changed)) return;

    const bool moved =
        known == nullptr || known->segment != wanted->segment || known->pvid() != wanted->pvid();
    const bool tags_changed = known != nullptr && known->has_service_tags() != wanted->has_service_tags();
    const bool gains_anchors = known != nullptr && !known->has_anchors();
    const bool renamed = known != nullptr && known->name != wanted->name;
    if (renamed) log::info("{}: renamed to {}", known->name, wanted->name);
    if (known != nullptr && (known->role != wanted->role || known->checks != wanted->checks ||
                             known->drops_frames() != wanted->drops_frames()))
        attacher_.recheck(index);
    engine_.put_port(*wanted, BootClock::now());
    const bool is_new = moved || renamed || gains_anchors || tags_changed;
    if (is_new || settings_changed) on_ready_(*wanted, is_new);

    attacher_.update(*wanted, settings_changed ? Attacher::Arrival::was_there : Attacher::Arrival::is_new);
    // These two take bindings away, so they must hold before that reaches the maps.
    if (wanted->attributes.ipv4.trust || wanted->attributes.ipv6.trust ||
        !engine_.policy().snooping().self_assigned)
        std::ignore = attacher_.publish(*wanted);
}

Renames PortReconciler::pending_renames(const std::set<IfIndex>& changed) const {
    Renames result;
    for (const auto index : changed) {
        const Port* port = engine_.ports().find(index);
        const Interface* interface = interfaces_.find(index);
        if (port != nullptr && interface != nullptr && port->name != interface->name)
            result.emplace_back(port->name, interface->name);
    }
    return result;
}

void PortReconciler::release(IfIndex index) {
    attacher_.release(index);
    engine_.remove_port(index, BootClock::now());
}

void PortReconciler::release_others(const std::set<IfIndex>& earlier) {
    for (const auto index : earlier)
        if (engine_.ports().find(index) == nullptr) release(index);
}

void PortReconciler::add_interfaces_to(Health& health) const {
    if (interfaces_.links_are_stale())
        health.faults.emplace_back(
            "a port may be unknown, and so not guarded: interfaces change too fast to be listed. savid keeps "
            "trying");
    else if (interfaces_.is_stale())
        health.warnings.emplace_back(
            "an address of this host may be unknown: they change too fast to be listed. savid keeps trying");
    for (const auto& [index, interface] : interfaces_.all())
        if (is_in_open_vswitch(interface, interfaces_) && settings_.config.names_routed_port(interface.name))
            health.faults.push_back(printable(interface.name) +
                                    " is not guarded: it is a member of Open vSwitch, which savi cannot "
                                    "guard. Put a Linux bridge between the two");
}

void PortReconciler::add_guests_to(Health& health) const {
    std::ranges::move(unguarded_bridges(interfaces_, settings_), std::back_inserter(health.warnings));
    if (engine_.guests().all().empty()) return;
    for (const auto& [index, interface] : interfaces_.all()) {
        const Port* port = engine_.ports().find(index);
        for (const auto& [guest, nic] : engine_.guests().for_port(interface.name))
            if (nic->presence == Presence::awaited && interface.running &&
                (port == nullptr || !port->has_anchors()))
                health.warnings.push_back(
                    fmt::format("the guest {} is not guarded: no [[bridge]] or [[port]] section covers {}",
                                printable(guest->label.shown()), printable(interface.name)));
        if (port == nullptr || !port->tenant.presumed) continue;
        auto confirmed = *port;
        confirmed.tenant.presumed = false;
        settings_.resolve(confirmed).apply_to(confirmed);
        confirmed.tenant = port->tenant;
        if (confirmed != *port)
            health.warnings.push_back(fmt::format(
                "only its MAC says that the guest {} is back on {}, so its settings that loosen the filter "
                "do not apply. "
                "Confirm it with 'savictl guest set'",
                printable(engine_.guests().find(port->tenant.guest)->label.shown()), printable(port->name)));
    }
}

void PortReconciler::add_to(Health& health) const {
    add_interfaces_to(health);
    add_guests_to(health);
    const auto& config = settings_.config;
    if (config.bridges.empty() && config.ports.empty() && config.manager_sections.empty() &&
        engine_.ports().all().empty())
        health.warnings.emplace_back(
            "nothing is guarded: add a [[bridge]] section to the configuration, and reload");
    for (const auto& bridge : config.bridges) {
        if (is_glob(bridge.name) || !bridge.enabled) continue;
        const Interface* found = interfaces_.find(bridge.name);
        if (found == nullptr) health.warnings.push_back("the bridge " + bridge.name + " does not exist yet");
        if (found != nullptr && !found->is_bridge())
            health.faults.push_back(bridge.name + " is not a bridge: guard it with a [[port]] section");
        for (const auto& name : bridge.trusted) {
            const Port* port = engine_.ports().find(name);
            if (found != nullptr && !is_glob(name) && (port == nullptr || port->segment != found->index))
                health.warnings.push_back("the trusted port " + name + " is not a member of " + bridge.name);
        }
    }
    const auto is_left_out = [&](const std::string& name) {
        const Port* port = engine_.ports().find(name);
        if (port != nullptr && port->role != Role::watched) return false;
        const Interface* interface = interfaces_.find(name);
        return interface != nullptr && !is_in_open_vswitch(*interface, interfaces_);
    };
    for (const auto& [index, interface] : interfaces_.all())
        if (!interface.ethernet && !interface.loopback && config.checks_for(interface.name).any())
            health.faults.push_back(printable(interface.name) + " cannot be watched: it is not Ethernet");
    for (const auto& rule : config.ports)
        if (is_left_out(rule.pattern))
            health.warnings.push_back(rule.pattern +
                                      " is not guarded: it is not Ethernet, or is part of a bridge or "
                                      "bond that savi does not guard");
    for (const auto& [name, rows] : config.bindings)
        if (is_left_out(name))
            health.warnings.push_back(name + " has bindings, but no [[bridge]] or [[port]] guards it");
}

}  // namespace savi
