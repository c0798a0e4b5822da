#include "settings/settings.hpp"

#include <algorithm>

namespace savi {
namespace {

PortLayer built_in_layer() {
    PortLayer layer;
    layer.set(PortSetting::validating, std::nullopt, SettingValue::on);
    layer.set(PortSetting::dhcp_snooping, std::nullopt, SettingValue::on);
    layer.set(PortSetting::max_bindings, std::nullopt, SettingValue{256});
    layer.set(PortSetting::rate_limit, std::nullopt, SettingValue{100});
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
            flag(PortSetting::trust),         flag(PortSetting::dhcp_trust),
            flag(PortSetting::dhcp_snooping), flag(PortSetting::data_snooping),
            flag(PortSetting::validating),    std::to_underlying(value(PortSetting::max_bindings, family))};
    }
    port.monitor = value(PortSetting::mode, Family::ipv4) == SettingValue::on;
    port.rate_limit = std::to_underlying(value(PortSetting::rate_limit, Family::ipv4));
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
