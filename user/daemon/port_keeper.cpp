#include "daemon/port_keeper.hpp"

#include <net/if.h>

#include <algorithm>

#include "daemon/log.hpp"
#include "datapath/driver.hpp"
#include "datapath/wanted_port.hpp"
#include "net/text.hpp"

namespace savi {
namespace {

/// How long attaching may keep other work waiting: at first, and while a backlog lasts.
constexpr Duration first_turn = std::chrono::seconds(1);
constexpr Duration later_turn = std::chrono::milliseconds(20);
constexpr Duration inspection_interval = std::chrono::seconds(1);
/// Each takes about a millisecond.
constexpr std::size_t tcx_ports_per_inspection = 512;
constexpr std::size_t xdp_ports_per_inspection = 32;

bool exists(IfIndex index) {
    std::array<char, IF_NAMESIZE> name{};
    return if_indextoname(std::to_underlying(index), name.data()) != nullptr || errno != ENXIO;
}

}  // namespace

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
    if (known == nullptr || known->role != wanted->role || known->checks != wanted->checks ||
        known->drops_frames() != wanted->drops_frames())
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
    // It matters only behind XDP, which 'auto' puts on no virtual device.
    const bool may_run_xdp = interface != nullptr && (hook_ == HookChoice::xdp || interface->kind.empty());
    return maps_.put_port(port, engine_.policy().snooping(), !may_run_xdp || may_hide_tags(*interface));
}

void PortKeeper::attach() {
    for (const auto index : std::exchange(to_publish_, {}))
        if (const Port* port = engine_.ports().find(index);
            port != nullptr && !to_attach_.contains(index) && !publish(*port))
            to_attach_.insert(index);
    if (to_attach_.empty()) return;

    // Where savi listens comes first, or a guest could be judged while its server goes unheard. Then comes
    // the newest port, which no earlier savid has guarded.
    std::vector<IfIndex> queue(to_attach_.begin(), to_attach_.end());
    const auto validating = std::ranges::partition(queue, [&](IfIndex index) {
        const Port* port = engine_.ports().find(index);
        return port == nullptr || !port->validates();
    });
    std::ranges::sort(validating, std::greater());
    const auto deadline = BootClock::now() + (had_backlog_ ? later_turn : first_turn);
    for (const auto index : queue) {
        to_attach_.erase(index);
        attach(index);
        if (BootClock::now() > deadline) break;
    }
    had_backlog_ = has_backlog();
}

void PortKeeper::attach(IfIndex index) {
    const Port* port = engine_.ports().find(index);
    const Interface* interface = interfaces_.find(index);
    if (port == nullptr || interface == nullptr) return;
    auto& guard = guards_[index];
    const auto published = publish(*port);
    const auto attached =
        published ? hooks_.ensure(*interface, *port, hook_, guard.carries_tags) : Failure(published.error());
    if (!attached) {
        if (!exists(index)) return;  // the kernel's word of that is on its way
        if (guard.error != attached.error()) log::error("{}: not guarded: {}", port->name, attached.error());
        guard = {{Hook::none, attached.error()}, attached.error(), guard.carries_tags};
        return;
    }
    const auto& now = attached->attachment;
    if (now.hook != guard.attachment.hook || now.note != guard.attachment.note)
        log::info("{}: attached with {}{}{}", port->name, to_string(now.hook), now.note.empty() ? "" : ": ",
                  now.note);
    else if (attached->changed && guard.attached_as == std::pair(port->role, port->checks))
        log::warning("{}: another tool removed a filter of savi; it is back in place", port->name);
    if (!now.ahead.empty() && now.ahead != guard.attachment.ahead)
        log::warning("{}: {}", port->name, now.ahead);
    guard = {now, {}, guard.carries_tags, {port->role, port->checks}};
}

std::vector<IfIndex> PortKeeper::take_turn(IfIndex& last, std::size_t count) const {
    std::vector<IfIndex> turn;
    for (auto next = guards_.upper_bound(last); turn.size() < std::min(count, guards_.size()); ++next) {
        if (next == guards_.end()) next = guards_.begin();
        turn.push_back(last = next->first);
    }
    return turn;
}

void PortKeeper::advance(Time now) {
    if (now < next_inspection_) return;
    next_inspection_ = now + inspection_interval;
    for (const auto index : take_turn(last_tcx_inspected_, tcx_ports_per_inspection)) {
        const auto& attachment = guards_.at(index).attachment;
        if (attachment.tc_mode == TcMode::tcx &&
            (!attachment.ahead.empty() || !hooks_.leads_tcx(engine_.ports().all().at(index), attachment)))
            to_attach_.insert(index);
    }
    for (const auto index : take_turn(last_xdp_inspected_, xdp_ports_per_inspection)) {
        const auto& attachment = guards_.at(index).attachment;
        if (!attachment.ahead.empty() || !hooks_.has_only_own_xdp(index, attachment))
            to_attach_.insert(index);
    }
}

Time PortKeeper::next_due() const {
    if (has_backlog()) return BootClock::now();
    return guards_.empty() ? never : next_inspection_;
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

void PortKeeper::detach_all(const std::function<void()>& after_each) {
    for (const auto& [index, guard] : guards_) {
        hooks_.remove(index);
        after_each();
    }
}

Attachment PortKeeper::attachment(IfIndex port) const {
    const auto guard = guards_.find(port);
    return guard == guards_.end() ? Attachment{} : guard->second.attachment;
}

bool PortKeeper::has_failures() const {
    return std::ranges::any_of(guards_, [](const auto& entry) { return !entry.second.error.empty(); });
}

void PortKeeper::add_guards_to(Health& health) const {
    std::size_t waiting = 0;
    for (const auto& [index, guard] : guards_) {
        const Port& port = engine_.ports().all().at(index);
        const auto& attachment = guard.attachment;
        if (!guard.error.empty())
            health.faults.push_back(printable(port.name) + " is not guarded: " + guard.error);
        else if (attachment.hook == Hook::none && to_attach_.contains(index))
            ++waiting;
        if (!attachment.ahead.empty() && (port.validates() || port.checks.map_e))
            health.faults.push_back(printable(port.name) + ": " + attachment.ahead);
        else if (!attachment.ahead.empty() && port.role == Role::bridge)
            health.warnings.push_back(printable(port.name) + ": " + attachment.ahead);
        if (attachment.tc_mode == TcMode::ingress)
            health.warnings.push_back(printable(port.name) + ": " + attachment.note);
    }
    if (waiting != 0)
        health.faults.push_back(fmt::format("{} ports are still waiting for their filter", waiting));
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

void PortKeeper::add_to(Health& health) const {
    add_guards_to(health);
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
