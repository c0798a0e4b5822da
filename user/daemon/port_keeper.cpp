#include "daemon/port_keeper.hpp"

#include <algorithm>

#include "daemon/log.hpp"
#include "datapath/wanted_port.hpp"
#include "net/text.hpp"

namespace savi {

void PortKeeper::update_model(const std::set<IfIndex>& changed) {
    const auto what_members_see = [](const Interface& bridge) {
        return std::tie(bridge.name, bridge.filters_vlans, bridge.vlans.service_tags);
    };
    for (const auto index : changed) {
        update_port(index, false);
        if (guards_.contains(index)) to_attach_.insert(index);

        const Interface* bridge = interfaces_.find(index);
        const auto known = bridges_.find(index);
        if (bridge == nullptr) bridges_.erase(index);
        if (bridge == nullptr || !bridge->is_bridge()) continue;
        if (known != bridges_.end() && what_members_see(known->second) == what_members_see(*bridge)) continue;
        bridges_[index] = *bridge;
        for (const auto& [member, interface] : interfaces_.all())
            if (interface.master == index) update_port(member, false);
    }
}

void PortKeeper::update_model_fully() {
    const bool hook_changed = std::exchange(hook_, settings_.config.hook) != settings_.config.hook;
    for (const auto& [index, interface] : interfaces_.all()) {
        update_port(index, true);
        if (hook_changed && guards_.contains(index)) to_attach_.insert(index);
    }
}

void PortKeeper::update_port(IfIndex index, bool settings_changed) {
    const Interface* interface = interfaces_.find(index);
    const auto wanted = interface != nullptr ? wanted_port(*interface, interfaces_, settings_) : std::nullopt;
    const Port* known = engine_.ports().find(index);
    if (known != nullptr && (!wanted || (wanted->role == Role::bridge) != (known->role == Role::bridge))) {
        log::info("{}: no longer guarded", known->name);
        release(index);
        known = nullptr;
    }
    if (!wanted || (known != nullptr && *known == *wanted && !settings_changed)) return;

    const bool moved =
        known == nullptr || known->segment != wanted->segment || known->pvid() != wanted->pvid();
    const bool gains_anchors = known != nullptr && !known->has_anchors();
    const bool renamed = known != nullptr && known->name != wanted->name;
    if (renamed) log::info("{}: renamed to {}", known->name, wanted->name);
    if (known == nullptr || known->role != wanted->role || known->checks != wanted->checks)
        to_attach_.insert(index);
    engine_.put_port(*wanted, BootClock::now());
    if (moved || renamed || gains_anchors || settings_changed) install_file_bindings(*wanted);

    guards_.try_emplace(index);
    to_publish_.insert(index);
    // These two take bindings away, so they must hold before that reaches the maps.
    if (wanted->attributes.ipv4.trust || wanted->attributes.ipv6.trust ||
        !engine_.policy().snooping().self_assigned)
        std::ignore = publish(*wanted);
}

void PortKeeper::install_file_bindings(const Port& port) {
    std::map<BindingKey, Binding> wanted;
    const auto& all = settings_.config.bindings;
    if (const auto listed = all.find(port.name); listed != all.end() && port.has_anchors()) {
        for (auto [key, binding] : listed->second) {
            binding.key = {key.prefix, Method::manual, port.seen_as(key.vlan), port.index};
            binding.created = BootClock::now();
            wanted[binding.key] = binding;
        }
    }
    std::vector<BindingKey> dropped;
    for (const Binding* row : engine_.table().on_port(port.index)) {
        if (!row->from_file) continue;
        const auto found = wanted.find(row->key);
        if (found == wanted.end())
            dropped.push_back(row->key);
        else if (found->second.macs == row->macs)
            wanted.erase(found);
    }
    for (const auto& key : dropped) engine_.remove(key);
    for (auto& [key, binding] : wanted) engine_.put_manual(std::move(binding));
}

Result<> PortKeeper::publish(const Port& port) const {
    const Interface* interface = interfaces_.find(port.index);
    return maps_.put_port(port, engine_.policy().snooping(),
                          interface == nullptr || may_hide_tags(*interface));
}

void PortKeeper::attach() {
    for (const auto index : std::exchange(to_publish_, {}))
        if (const Port* port = engine_.ports().find(index);
            port != nullptr && !to_attach_.contains(index) && !publish(*port))
            to_attach_.insert(index);
    for (const auto index : std::exchange(to_attach_, {})) {
        const Port* port = engine_.ports().find(index);
        const Interface* interface = interfaces_.find(index);
        if (port == nullptr || interface == nullptr) continue;
        auto& guard = guards_[index];
        const auto published = publish(*port);
        const auto attached = published ? hooks_.ensure(*interface, *port, hook_, guard.carries_tags)
                                        : Failure(published.error());
        if (!attached) {
            if (guard.error != attached.error())
                log::error("{}: not guarded: {}", port->name, attached.error());
            guard = {{Hook::none, attached.error()}, attached.error(), guard.carries_tags};
            continue;
        }
        if (attached->attachment != guard.attachment)
            log::info("{}: attached with {}{}{}", port->name, to_string(attached->attachment.hook),
                      attached->attachment.note.empty() ? "" : ": ", attached->attachment.note);
        else if (attached->changed && guard.attached_as == std::pair(port->role, port->checks))
            log::warning("{}: another tool removed a filter of savi; it is back in place", port->name);
        guard = {attached->attachment, {}, guard.carries_tags, {port->role, port->checks}};
    }
}

std::vector<std::pair<std::string, std::string>> PortKeeper::pending_renames(
    const std::set<IfIndex>& changed) const {
    std::vector<std::pair<std::string, std::string>> result;
    for (const auto index : changed) {
        const Port* port = engine_.ports().find(index);
        const Interface* interface = interfaces_.find(index);
        if (port != nullptr && interface != nullptr && port->name != interface->name)
            result.emplace_back(port->name, interface->name);
    }
    return result;
}

void PortKeeper::saw_tag(IfIndex port) {
    const auto guard = guards_.find(port);
    if (guard != guards_.end() && !std::exchange(guard->second.carries_tags, true)) to_attach_.insert(port);
}

void PortKeeper::release(IfIndex index) {
    hooks_.remove(index);
    maps_.erase_port(index);
    engine_.remove_port(index, BootClock::now());
    guards_.erase(index);
}

void PortKeeper::release_others(const std::set<IfIndex>& earlier) {
    for (const auto index : earlier)
        if (!guards_.contains(index)) release(index);
}

void PortKeeper::retry_failed() {
    for (const auto& [index, guard] : guards_)
        if (!guard.error.empty()) to_attach_.insert(index);
}

void PortKeeper::detach_all() {
    for (const auto& [index, guard] : guards_) hooks_.remove(index);
}

Attachment PortKeeper::attachment(IfIndex port) const {
    const auto guard = guards_.find(port);
    return guard == guards_.end() ? Attachment{} : guard->second.attachment;
}

bool PortKeeper::has_failures() const {
    return std::ranges::any_of(guards_, [](const auto& entry) { return !entry.second.error.empty(); });
}

void PortKeeper::add_to(Health& health) const {
    for (const auto& [index, guard] : guards_) {
        const Port& port = engine_.ports().all().at(index);
        if (!guard.error.empty())
            health.faults.push_back(printable(port.name) + " is not guarded: " + guard.error);
        if (guard.error.empty() && guard.attachment.note.contains("unheard"))
            health.warnings.push_back(printable(port.name) + ": " + guard.attachment.note);
    }
    const auto& config = settings_.config;
    if (config.bridges.empty() && config.ports.empty() && guards_.empty())
        health.warnings.emplace_back(
            "nothing is guarded: add a [[bridge]] section to the configuration, and reload");
    for (const auto& bridge : config.bridges) {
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
        return (port == nullptr || port->role == Role::watched) && interfaces_.find(name) != nullptr;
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
