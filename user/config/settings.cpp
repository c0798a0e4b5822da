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

}  // namespace

std::string_view to_string(Origin origin) {
    if (origin == Origin::built_in) return "default";
    return origin == Origin::config ? "config" : "runtime";
}

/// From the least specific to the most: globs in the file's order, the bridge's trusted list, the port's own
/// sections, and run-time changes.
ResolvedPort::ResolvedPort(const Config& config, const Overrides& overrides, const Port& port) {
    static const PortLayer built_in = built_in_layer();
    PortLayer trusted;
    trusted.set(PortSetting::trust, std::nullopt, SettingValue::on);

    add(built_in, Origin::built_in);
    add(config.every_port, Origin::config);
    for (const auto& rule : config.ports)
        if (is_glob(rule.pattern) && matches(rule.pattern, port.name)) add(rule.layer, Origin::config);
    const BridgeRule* bridge = config.find_bridge(port.segment_name);
    if (bridge != nullptr && matches_any(bridge->trusted, port.name)) add(trusted, Origin::config);
    for (const auto& rule : config.ports)
        if (rule.pattern == port.name) add(rule.layer, Origin::config);
    if (const auto set = overrides.ports.find(port.name); set != overrides.ports.end())
        add(set->second, Origin::runtime);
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

void ResolvedPort::apply_to(Port& port) const {
    for (const auto family : families) {
        const auto flag = [&](PortSetting setting) { return value(setting, family) == SettingValue::on; };
        port.attributes[family] = {
            .trust = flag(PortSetting::trust),
            .dhcp_trust = flag(PortSetting::dhcp_trust),
            .dhcp_snooping = flag(PortSetting::dhcp_snooping),
            .data_snooping = flag(PortSetting::data_snooping),
            .validating = flag(PortSetting::validating),
            .max_bindings = std::to_underlying(value(PortSetting::max_bindings, family))};
    }
    port.monitor = value(PortSetting::mode, Family::ipv4) == SettingValue::on;
    port.rate_limit = std::to_underlying(value(PortSetting::rate_limit, Family::ipv4));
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
    for (const auto& method : unknown_methods)
        found.insert(fmt::format("this version does not know the method {}. Its stored settings are kept",
                                 printable(method.name)));
    return {found.begin(), found.end()};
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
