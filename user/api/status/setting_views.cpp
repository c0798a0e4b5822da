#include "api/status/setting_views.hpp"

#include <nlohmann/json.hpp>

#include "api/status/views.hpp"
#include "util/text.hpp"

namespace savi::api {
namespace {

Json setting_view(const SettingInfo& info, SettingValue value) {
    if (info.kind == SettingInfo::Kind::flag) return value == SettingValue::on;
    return info.kind == SettingInfo::Kind::number ? Json(std::to_underlying(value))
                                                  : Json(format_setting(info, value));
}

void add_policy_rows(Json& rows, const ResolvedPort& resolved, const Json& port) {
    for (const auto& info : port_settings) {
        const auto row_for = [&](Family family) {
            return Json{{"port", port},
                        {"setting", info.name},
                        {"family", nullptr},
                        {"value", setting_view(info, resolved.value(info.setting, family))},
                        {"origin", to_string(resolved.origin(info.setting, family))},
                        {"source", resolved.source(info.setting, family)}};
        };
        const bool are_alike = row_for(Family::ipv4) == row_for(Family::ipv6);
        for (const auto family : families) {
            if (resolved.origin(info.setting, family) == Origin::built_in ||
                (are_alike && family == Family::ipv6))
                continue;
            rows.push_back(row_for(family));
            if (!are_alike) rows.back()["family"] = to_string(family);
        }
    }
}

}  // namespace

void add_settings(Json& port_view, const Service& service, const Port& port) {
    Json origins = Json::object();
    Json sources = Json::object();
    const auto resolved = service.settings().resolve(port);
    for (const auto family : families) {
        const std::string version(to_string(family));
        for (const auto& info : port_settings) {
            const auto place_in = [&](Json& object) -> Json& {
                return (info.per_family ? object[version] : object)[std::string(info.name)];
            };
            const auto origin = resolved.origin(info.setting, family);
            place_in(port_view) = setting_view(info, resolved.value(info.setting, family));
            place_in(origins) = to_string(origin);
            if (origin != Origin::built_in) place_in(sources) = resolved.source(info.setting, family);
        }
        port_view[version]["bindings"] = service.model().table().count(port.index, family);
    }
    const auto& profiles = port.policy.profiles;
    port_view["profile"] = profiles.empty() ? Json(nullptr) : Json(profiles.back());
    port_view["profiles"] = profiles;
    port_view["origin"] = std::move(origins);
    port_view["source"] = std::move(sources);
}

Json own_settings_view(const Service& service, const Guest& guest) {
    Json settings = Json::object();
    const auto& layers = service.settings().overrides.guests;
    const auto layer = layers.find(guest.label.id);
    if (layer == layers.end()) return settings;
    for (const auto& [key, value] : layer->second.values()) {
        const auto& info = info_of(key.first);
        (info.per_family ? settings[std::string(to_string(key.second))] : settings)[std::string(info.name)] =
            setting_view(info, value);
    }
    if (!layer->second.profile.empty()) settings["profile"] = layer->second.profile;
    return settings;
}

Json guest_settings_view(const Service& service, const Guest& guest) {
    const auto& settings = service.settings();
    Json rows = Json::array();
    std::set<IfIndex> ports;
    for (const auto& nic : guest.nics)
        if (const Port* port = nic.is_present() ? service.model().ports().find(nic.index) : nullptr;
            port != nullptr && ports.insert(port->index).second)
            add_policy_rows(rows, settings.resolve(*port), printable(port->name));
    if (ports.empty()) add_policy_rows(rows, settings.resolve(guest), nullptr);
    auto view = guest_view(service, guest);
    view["policy"] = std::move(rows);
    return view;
}

}  // namespace savi::api
