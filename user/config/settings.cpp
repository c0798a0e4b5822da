#include "config/settings.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <functional>

#include "util/text.hpp"

namespace savi {
namespace {

PortLayer built_in_layer() {
    PortLayer layer;
    for (const auto& info : port_settings) layer.set(info.setting, std::nullopt, info.by_default);
    return layer;
}

PortLayer layer_of(std::initializer_list<std::pair<PortSetting, bool>> flags) {
    PortLayer layer;
    for (const auto& [setting, value] : flags) layer.set(setting, std::nullopt, to_value(value));
    return layer;
}

/// Screening costs a search of the port's leases, and a guest that may have more than by default is no
/// ordinary one.
LeaseLimit lease_limit_of(const Port& port, const ResolvedPort& resolved, Family family) {
    if (!port.is_guest_device || !port.validates(family) || port.policy[family].dhcp_trust)
        return LeaseLimit::none;
    if (resolved.origin(PortSetting::max_bindings, family) == Origin::built_in)
        return LeaseLimit::share_of_subnet;
    return resolved.value(PortSetting::max_bindings, family) <= info_of(PortSetting::max_bindings).by_default
               ? LeaseLimit::max_bindings
               : LeaseLimit::none;
}

bool is_guarded_for_manager(const Config& config, const Overrides& overrides, const std::string& bridge) {
    const auto managed = overrides.managed_bridges.find(bridge);
    return managed != overrides.managed_bridges.end() && config.rule_for_bridge(bridge) == nullptr &&
           config.manager(managed->second).enabled;
}

bool has_manager(const Config& config, const Overrides& overrides) {
    return !overrides.managed_bridges.empty() ||
           std::ranges::any_of(config.manager_sections, [](const auto& section) {
               return section.second.enabled && section.first != Manager::leases;
           });
}

}  // namespace

std::string_view to_string(Origin origin) {
    constexpr std::array<std::string_view, 4> names{"default", "config", "runtime", "guest"};
    return names.at(std::to_underlying(origin));
}

/// From the least specific to the most: globs in the file's order, the bridge's trusted list, the port's own
/// sections, run-time changes to the port, and those to its guest.
ResolvedPort::ResolvedPort(const Config& config, const Overrides& overrides, const PortFacts& port,
                           const AttachedGuest& guest) {
    static const PortLayer built_in = built_in_layer();
    static const PortLayer trusted = layer_of({{PortSetting::trust, true}});
    static const PortLayer for_guests = layer_of({{PortSetting::block_bpdu, true}});
    // Its DHCP servers are believed, or the guests would be cut off as their leases end.
    static const PortLayer stand_in = layer_of(
        {{PortSetting::mode, true}, {PortSetting::validating, false}, {PortSetting::dhcp_trust, true}});

    add(built_in, Origin::built_in);
    if (port.is_guest_device) add(for_guests, Origin::built_in);
    // A NIC, a tunnel or a veth to this host on a manager's own bridge is its uplink.
    if (!port.is_guest_device && is_guarded_for_manager(config, overrides, port.bridge_name))
        add(trusted, Origin::built_in);
    add(config.every_port, Origin::config);
    for (const auto& rule : config.ports)
        if (is_glob(rule.pattern) && matches(rule.pattern, port.name)) add(rule.layer, Origin::config);
    if (const BridgeRule* bridge = config.find_bridge(port.bridge_name)) {
        for (const auto& name : bridge->trusted)
            if (is_glob(name) && matches(name, port.name)) add(trusted, Origin::config);
        if (std::ranges::any_of(bridge->trusted, std::bind_front(&PortFacts::is_called, &port)))
            add_named(trusted, Origin::config, guest);
    }
    for (const auto& rule : config.ports)
        if (port.is_called(rule.pattern)) add_named(rule.layer, Origin::config, guest);
    const auto add_overrides = [&](const std::string& name) {
        if (const auto set = overrides.ports.find(name); set != overrides.ports.end())
            add_named(set->second, Origin::runtime, guest);
    };
    std::ranges::for_each(port.altnames, add_overrides);
    add_overrides(port.name);
    if (const auto set = overrides.guests.find(guest.id); set != overrides.guests.end())
        for (const auto& [key, value] : set->second.values())
            if (auto& entry = at(key.first, key.second);
                !guest.unverified || !loosens(key.first, value, entry.value))
                entry = {value, Origin::guest};
    if (!port.has_anchors()) add(trusted, Origin::built_in);
    if (!port.replaces.empty()) add(stand_in, Origin::built_in);
    add_consequences();
}

void ResolvedPort::add_consequences() {
    for (const auto family : families)
        for (const auto setting : excluded_by_trust)
            if (const auto trust = at(PortSetting::trust, family); trust.value == SettingValue::on)
                at(setting, family) = {SettingValue::off, trust.origin};
    const bool validates = std::ranges::any_of(
        families, [&](Family family) { return value(PortSetting::validating, family) == SettingValue::on; });
    for (const auto family : families)
        if (auto& entry = at(PortSetting::block_bpdu, family); !validates && entry.origin == Origin::built_in)
            entry.value = SettingValue::off;
}

void ResolvedPort::add(const PortLayer& layer, Origin origin) {
    for (const auto& [key, value] : layer.values()) at(key.first, key.second) = {value, origin};
}

void ResolvedPort::add_named(const PortLayer& layer, Origin origin, const AttachedGuest& guest) {
    const bool is_withheld = origin == Origin::config ? guest.withheld.file : guest.withheld.runtime;
    for (const auto& [key, value] : layer.values()) {
        auto& entry = at(key.first, key.second);
        if (is_withheld && is_privilege(key.first, value, entry.value))
            lacks_settings_ = true;
        else
            entry = {value, origin};
    }
}

PortPolicy ResolvedPort::policy() const {
    PortPolicy result;
    result.lacks_settings = lacks_settings_;
#define SAVI_ASSIGN(name, kind, ...) \
    target.name = static_cast<SettingType::kind>(std::to_underlying(value(PortSetting::name, family)));
    for (const auto family : families) {
        auto& target = result[family];
        SAVI_FAMILY_SETTINGS(SAVI_ASSIGN)
    }
    const auto family = Family::ipv4;
    auto& target = result;
    SAVI_WHOLE_PORT_SETTINGS(SAVI_ASSIGN)
#undef SAVI_ASSIGN
    return result;
}

Port Settings::make_port(const PortFacts& facts, AttachedGuest guest, Checks checks) const {
    const auto resolved = resolve(facts, guest);
    auto policy = resolved.policy();
    policy.checks = checks;
    policy.is_named = names_port(facts.name);
    Port port{facts, std::move(guest), policy};
    port.policy.awaits_manager = has_manager(config, overrides) && port.is_guest_device &&
                                 port.is_guest_facing() && port.guest.id.empty();
    for (const auto family : families)
        port.policy.lease_limit[family] = lease_limit_of(port, resolved, family);
    return port;
}

bool Overrides::rename_ports(const Renames& renames) {
    decltype(ports) moved;
    for (const auto& [from, to] : renames)
        if (auto entry = ports.extract(from)) moved[to] = std::move(entry.mapped());
    for (const auto& [name, layer] : moved) ports[name] = layer;
    return !moved.empty();
}

void Overrides::overlay(const Overrides& other) {
    const auto take = [&](auto... member) {
        const auto copy = [](auto& to, const auto& from) {
            for (const auto& [key, value] : from) to[key] = value;
        };
        (copy(this->*member, other.*member), ...);
    };
    take(&Overrides::ports, &Overrides::guests, &Overrides::methods, &Overrides::managed_bridges,
         &Overrides::idle_guests);
    if (!other.unknown_methods.empty()) unknown_methods = other.unknown_methods;
}

std::vector<std::string> Overrides::warnings() const {
    std::set<std::string> found;
    for (const auto& [port, layer] : ports)
        for (const auto& setting : layer.unknown)
            found.insert(fmt::format(
                "this version does not know the stored setting {} = {} of {}. It is kept, and has no "
                "effect. 'savictl port set {} --reset' removes it",
                printable(setting.name), printable(setting.value), printable(port), printable(port)));
    for (const auto& [guest, layer] : guests)
        for (const auto& setting : layer.unknown)
            found.insert(
                fmt::format("this version does not know the stored setting {} of the guest {}. It is kept, "
                            "and has no effect",
                            printable(setting.name), printable(guest)));
    for (const auto& method : unknown_methods)
        found.insert(fmt::format("this version does not know the method {}. Its stored settings are kept",
                                 printable(method.name)));
    return {found.begin(), found.end()};
}

PerOrigin<bool> Settings::names_port(const std::string& name) const {
    const auto trusts = [&](const BridgeRule& bridge) {
        return std::ranges::count(bridge.trusted, name) != 0;
    };
    const auto sets = [&](const PortRule& rule) { return rule.pattern == name && rule.layer != PortLayer{}; };
    return {.file = config.bindings.contains(name) || std::ranges::any_of(config.ports, sets) ||
                    std::ranges::any_of(config.bridges, trusts),
            .runtime = overrides.ports.contains(name)};
}

bool Settings::guards_bridge(const std::string& name) const {
    return config.find_bridge(name) != nullptr || is_guarded_for_manager(config, overrides, name);
}

Policy Settings::policy() const {
    Policy result = config.policy;
    for (const auto& [key, set] : overrides.methods) {
        auto& method = result.methods.at(key.first, key.second);
        method = {set.enabled.value_or(method.enabled), set.rank.value_or(method.rank)};
    }
    return result;
}

}  // namespace savi
