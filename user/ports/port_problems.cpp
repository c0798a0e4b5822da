// What `status` says of interfaces and guests that are not guarded as the settings ask.
#include <fmt/core.h>

#include "ports/port_reconciler.hpp"
#include "ports/wanted_port.hpp"
#include "util/text.hpp"

namespace savi {

void PortReconciler::add_interfaces_to(Problems& problems) const {
    if (interfaces_.links_are_stale())
        problems.faults.emplace_back(
            "a port may be unknown, and so not guarded: interfaces change too fast to be listed. savid keeps "
            "trying");
    else if (interfaces_.is_stale())
        problems.warnings.emplace_back(
            "an address of this host may be unknown: they change too fast to be listed. savid keeps trying");
    add_kinds_to(problems, context());
}

void PortReconciler::add_unguarded_to(Problems& problems, const Interface& interface) const {
    const auto declared = topology_.guests().for_port(interface.name);
    if (declared.empty() || !interface.running) return;
    const Port* port = topology_.ports().find(interface.index);
    const Interface* bridge = interfaces_.find(interface.switch_index());
    const auto name = printable(interface.name);
    std::string cause;
    if (port != nullptr && port->has_anchors()) {
        const auto attachment = attacher_.attachment(port->index);
        if (attachment.hook != Hook::none || attachment.note.empty()) return;
        cause = fmt::format("{} has no filter: {}", name, attachment.note);
    } else if (const auto placing = place_interface(interface, context());
               const auto* obstacle = std::get_if<Obstacle>(&placing)) {
        cause = fmt::format("{}: {}", name, obstacle->cause);
    } else {
        cause = "no [[bridge]] or [[port]] section covers " + name;
    }
    const BridgeRule* rule = bridge != nullptr ? settings_.config.rule_for_bridge(bridge->name) : nullptr;
    for (const auto& [guest, nic] : declared)
        if (nic->presence == Presence::pending || nic->index == interface.index)
            problems.unguarded_nics.push_back({guest->label, "is not guarded: " + cause, guest->manager,
                                               rule != nullptr && !rule->enabled});
}

void PortReconciler::add_guests_to(Problems& problems) const {
    problems.unguarded = unguarded_bridges(interfaces_, settings_);
    std::ranges::copy(problems.unguarded, std::back_inserter(problems.warnings));
    if (topology_.guests().all().empty()) return;
    for (const auto& [index, interface] : interfaces_.all()) {
        const Port* port = topology_.ports().find(index);
        add_unguarded_to(problems, interface);
        if (port == nullptr || !port->guest.unverified) continue;
        auto verified = port->guest;
        verified.unverified = false;
        if (settings_.make_port(*port, verified, port->policy.checks).policy != port->policy)
            problems.warnings.push_back(fmt::format(
                "only its MAC says that the guest {} is back on {}, so its settings that loosen the filter "
                "do not apply. "
                "Confirm it with 'savictl guest set'",
                printable(topology_.guests().find(port->guest.id)->label.shown()), printable(port->name)));
    }
}

void PortReconciler::add_terms_to(Problems& problems) const {
    const auto& config = settings_.config;
    for (const auto& [id, extras] : settings_.overrides.guest_extras) {
        const Guest* guest = topology_.guests().find(id);
        if (guest == nullptr) continue;
        const auto name = printable(guest->label.shown());
        const auto lacks = [&](std::string_view profile, const std::string& cause) {
            problems.warnings.push_back(
                fmt::format("the guest {} does not get the profile {}: {}", name, profile, cause));
        };
        const auto manager = to_string(guest->manager);
        if (const Profile* asked = config.find_profile(extras.asked_profile);
            asked == nullptr && !extras.asked_profile.empty())
            lacks(extras.asked_profile,
                  fmt::format("{} asks for it, but no [[profile]] section has that name", manager));
        else if (asked != nullptr && !asked->managers.contains(guest->manager))
            lacks(asked->name,
                  fmt::format("{} asks for it, but is not among that profile's 'managers'", manager));
        if (std::ranges::none_of(guest->nics, &Nic::is_present)) continue;
        for (const auto& followed : extras.profiles)
            if (const Profile* profile = config.find_profile(followed);
                profile == nullptr || !profile->follows)
                lacks(followed,
                      "it had that on another host, but no [[profile]] section here has that name and "
                      "'follows = true'");
    }
    for (const auto& [id, guest] : topology_.guests().all())
        if (settings_.overrides.has_guest(id) || !config.guests.empty())
            add_open_quarantine_to(problems, guest);
}

void PortReconciler::add_open_quarantine_to(Problems& problems, const Guest& guest) const {
    for (const auto& nic : guest.nics) {
        const Port* port = topology_.ports().find(nic.port);
        const bool runs =
            nic.is_present() || (nic.presence == Presence::pending && interfaces_.find(nic.port) != nullptr);
        if (runs && (port == nullptr || port->guest.id != guest.label.id) &&
            settings_.is_in_quarantine(guest))
            problems.faults.push_back(
                fmt::format("the guest {} is not in quarantine on {}, which is not guarded, or which it "
                            "shares with another guest",
                            printable(guest.label.shown()), printable(nic.port)));
    }
}

void PortReconciler::add_to(Problems& problems) const {
    add_terms_to(problems);
    add_interfaces_to(problems);
    add_guests_to(problems);
    uplinks_.add_to(problems);
    const auto& config = settings_.config;
    if (config.bridges.empty() && config.ports.empty() && config.manager_sections.empty() &&
        topology_.ports().all().empty())
        problems.warnings.emplace_back(
            "nothing is guarded: add a [[bridge]] section to the configuration, and reload");
    for (const auto& bridge : config.bridges) {
        if (is_glob(bridge.name) || !bridge.enabled) continue;
        const Interface* found = interfaces_.find(bridge.name);
        if (found == nullptr)
            problems.warnings.push_back("the bridge " + bridge.name + " does not exist yet");
        if (found != nullptr && found->kind == "openvswitch" && !found->ovs)
            problems.faults.push_back(bridge.name + " is not guarded: it is Open vSwitch's, " +
                                      (config.openvswitch.enabled
                                           ? "whose database has not named it"
                                           : "so add an [openvswitch] section with 'enabled = true'"));
        else if (found != nullptr && !found->is_bridge() && !found->is_ovs_bridge())
            problems.faults.push_back(bridge.name + " is not a bridge: guard it with a [[port]] section");
        for (const auto& name : bridge.trusted)
            if (found != nullptr && !is_glob(name) && !uplinks_.has_member(found->index, name))
                problems.warnings.push_back("the trusted port " + name + " is not a member of " +
                                            bridge.name);
    }
    const auto is_left_out = [&](const std::string& name) {
        const Port* port = topology_.ports().find(name);
        if (port != nullptr && port->role != Role::watched) return false;
        const Interface* interface = interfaces_.find(name);
        return interface != nullptr &&
               !std::holds_alternative<Obstacle>(place_interface(*interface, context()));
    };
    for (const auto& [index, interface] : interfaces_.all())
        if (!interface.ethernet && !interface.loopback && config.checks_for(interface.name).any())
            problems.faults.push_back(printable(interface.name) + " cannot be watched: it is not Ethernet");
    for (const auto& rule : config.ports)
        if (is_left_out(rule.pattern))
            problems.warnings.push_back(rule.pattern +
                                        " is not guarded: it is not Ethernet, or is part of a bridge or "
                                        "bond that savi does not guard");
    for (const auto& [name, rows] : config.bindings)
        if (is_left_out(name))
            problems.warnings.push_back(name + " has bindings, but no [[bridge]] or [[port]] guards it");
}

}  // namespace savi
