#include "config/settings.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "util/text.hpp"

namespace savi {
namespace {

PortLayer built_in_layer() {
    PortLayer layer;
    for (const auto& info : port_settings) layer.set(info.setting, std::nullopt, info.by_default);
    return layer;
}

bool is_named(const Config& config, const Overrides& overrides, const std::string& port) {
    const auto trusts = [&](const BridgeRule& bridge) {
        return std::ranges::count(bridge.trusted, port) != 0;
    };
    const auto sets = [&](const PortRule& rule) { return rule.pattern == port && rule.layer != PortLayer{}; };
    return overrides.ports.contains(port) || std::ranges::any_of(config.ports, sets) ||
           std::ranges::any_of(config.bridges, trusts);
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
    PortLayer trusted;
    trusted.set(PortSetting::trust, std::nullopt, SettingValue::on);

    add(built_in, Origin::built_in);
    // A NIC, a tunnel or a veth to this host on a manager's own bridge is its uplink.
    if (!port.is_guest_device && is_guarded_for_manager(config, overrides, port.bridge_name))
        add(trusted, Origin::built_in);
    add(config.every_port, Origin::config);
    for (const auto& rule : config.ports)
        if (is_glob(rule.pattern) && matches(rule.pattern, port.name)) add(rule.layer, Origin::config);
    const BridgeRule* bridge = config.find_bridge(port.bridge_name);
    if (bridge != nullptr && matches_any(bridge->trusted, port.name)) add(trusted, Origin::config);
    for (const auto& rule : config.ports)
        if (rule.pattern == port.name) add(rule.layer, Origin::config);
    if (const auto set = overrides.ports.find(port.name); set != overrides.ports.end())
        add(set->second, Origin::runtime);
    if (const auto set = overrides.guests.find(guest.id); set != overrides.guests.end())
        for (const auto& [key, value] : set->second.values())
            if (!guest.unverified || !loosens(key.first, value, at(key.first, key.second).value))
                entries_[key.second].at(static_cast<std::size_t>(key.first)) = {value, Origin::guest};
    if (!port.has_anchors()) add(trusted, Origin::built_in);

    for (const auto family : families)
        for (const auto setting : excluded_by_trust)
            if (const auto trust = at(PortSetting::trust, family); trust.value == SettingValue::on)
                entries_[family].at(static_cast<std::size_t>(setting)) = {SettingValue::off, trust.origin};
}

void ResolvedPort::add(const PortLayer& layer, Origin origin) {
    for (const auto& [key, value] : layer.values())
        entries_[key.second].at(static_cast<std::size_t>(key.first)) = {value, origin};
}

PortPolicy ResolvedPort::policy() const {
    PortPolicy result;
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
    auto policy = resolve(facts, guest).policy();
    policy.checks = checks;
    policy.has_own_settings = is_named(config, overrides, facts.name);
    Port port{facts, std::move(guest), policy};
    port.policy.awaits_manager = has_manager(config, overrides) && port.is_guest_device &&
                                 port.is_guest_facing() && port.guest.id.empty();
    return port;
}

bool Overrides::rename_ports(const Renames& renames) {
    decltype(ports) moved;
    for (const auto& [from, to] : renames)
        if (auto entry = ports.extract(from)) moved[to] = std::move(entry.mapped());
    for (const auto& [name, layer] : moved) ports[name] = layer;
    return !moved.empty();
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

bool Settings::names_port(const std::string& name) const {
    return is_named(config, overrides, name) || config.bindings.contains(name);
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
