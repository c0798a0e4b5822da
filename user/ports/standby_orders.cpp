#include "ports/standby_orders.hpp"

#include <algorithm>
#include <nlohmann/json.hpp>

#include "core/guests/port_users.hpp"
#include "kernel/netlink/host_facts.hpp"
#include "ports/uplinks.hpp"
#include "ports/wanted_port.hpp"

namespace savi {
namespace {

/// CBOR, since an interface's name need not be UTF-8.
using Orders = nlohmann::json;

Orders orders_for(const PortLayer& layer) {
    auto values = Orders::array();
    for (const auto& [key, value] : layer.values())
        values.push_back({info_of(key.first).name, key.second, value});
    if (!layer.profile.empty()) values.push_back({"profile", layer.profile});
    return values;
}

PortLayer layer_in(const Orders& values) {
    PortLayer layer;
    for (const auto& each : values)
        if (const SettingInfo* info = find_setting(each.at(0).get<std::string>()))
            layer.set(info->setting, each.at(1).get<Family>(), each.at(2).get<SettingValue>());
        else if (each.at(0) == "profile")
            layer.profile = each.at(1);
    return layer;
}

std::vector<MacAddress> quarantined_macs(const Settings& settings, const PortNotes& notes,
                                         const GuestTable& guests) {
    std::vector<MacAddress> macs;
    for (const auto& [id, guest] : guests.all())
        if ((settings.overrides.has_guest(id) || !settings.config.guests.empty()) &&
            settings.is_in_quarantine(guest))
            for (const auto& nic : guest.nics) macs.push_back(nic.mac);
    for (const auto& [name, layer] : settings.overrides.ports)
        if (const PortNote* note = notes.find(PortNote::Kind::runtime_user, name);
            note != nullptr && layer.get(PortSetting::quarantine, Family::ipv4) == SettingValue::on)
            macs.insert(macs.end(), note->macs.begin(), note->macs.end());
    return macs;
}

std::optional<MacAddress> shown_mac(const Interface& interface) {
    if (interface.is_macvtap()) return interface.mac;
    return interface.peer != IfIndex::none ? read_peer_mac(interface) : mac_shown_by_tap(interface);
}

bool allows_libvirt(const Config& config) {
    const auto section = config.manager(Manager::libvirt);
    return section.enabled && section.if_down == IfDown::allow;
}

}  // namespace

std::string write_standby_orders(const Settings& settings, const PortNotes& notes, const GuestTable& guests) {
    const auto& config = settings.config;
    // A trial may end while savid is down.
    auto every_port = config.every_port;
    every_port.set(PortSetting::mode, std::nullopt, to_value(settings.lasting_mode() == Mode::monitor));
    std::error_code ignored;
    Orders orders{{"pin_dir", std::filesystem::absolute(config.instance.pin_dir, ignored).string()},
                  {"if_down", config.if_down},
                  {"file", config.file.string()},
                  {"file_time", config.file_time.time_since_epoch().count()},
                  {"openvswitch", config.openvswitch.enabled ? config.openvswitch.socket : ""},
                  {"allows_libvirt", allows_libvirt(config)},
                  {"file_monitors", config.mode() == Mode::monitor},
                  {"every_port", orders_for(every_port)}};
    for (const auto& rule : config.bridges)
        orders["bridges"].push_back({rule.name, rule.trusted, rule.enabled});
    for (const auto& rule : config.ports) orders["ports"].push_back({rule.pattern, orders_for(rule.layer)});
    for (const auto& [name, layer] : settings.overrides.ports)
        orders["overrides"].push_back({name, orders_for(layer)});
    for (const auto& [name, manager] : settings.overrides.managed_bridges)
        if (const auto section = config.manager(manager); section.enabled && section.if_down != IfDown::allow)
            orders["managed"].push_back({name, manager});
    for (const auto kind : PortUsers::kinds)
        for (const auto& note : notes.of_kind(kind))
            for (const auto& mac : note.macs) orders["users"].push_back({note.port, mac.octets});
    for (const auto& [name, profile] : config.profiles)
        orders["profiles"].push_back({name, orders_for(profile.layer)});
    for (const auto& mac : quarantined_macs(settings, notes, guests))
        orders["quarantined"].push_back(mac.octets);
    std::string text;
    Orders::to_cbor(orders, text);
    return text;
}

Result<StandbyOrders> StandbyOrders::parse(std::string_view text) try {
    auto orders = Orders::from_cbor(text);
    StandbyOrders result;
    auto& [config, overrides] = result.settings_;
    config.instance.pin_dir = orders["pin_dir"].get<std::string>();
    config.if_down = orders["if_down"];
    config.file = orders["file"].get<std::string>();
    config.file_time = std::filesystem::file_time_type(
        std::filesystem::file_time_type::duration(orders["file_time"].get<std::int64_t>()));
    const auto ovsdb = orders.value("openvswitch", "");
    if (!ovsdb.empty()) config.openvswitch = {true, ovsdb};
    result.allows_libvirt_ = orders["allows_libvirt"] == true;
    result.file_monitors_ = orders["file_monitors"] == true;
    config.every_port = layer_in(orders["every_port"]);
    for (const auto& rule : orders["bridges"]) config.bridges.push_back({rule.at(0), rule.at(1), rule.at(2)});
    for (const auto& rule : orders["ports"]) config.ports.push_back({rule.at(0), layer_in(rule.at(1))});
    for (const auto& port : orders["overrides"]) overrides.ports[port.at(0)] = layer_in(port.at(1));
    for (const auto& bridge : orders["managed"]) {
        overrides.managed_bridges[bridge.at(0)] = bridge.at(1);
        config.manager_sections[bridge.at(1)].enabled = true;
    }
    for (const auto& user : orders["users"])
        result.users_[user.at(0)].push_back({user.at(1).get<decltype(MacAddress::octets)>()});
    for (const auto& profile : orders["profiles"])
        config.profiles[profile.at(0)] = {profile.at(0), layer_in(profile.at(1))};
    for (const auto& mac : orders["quarantined"])
        result.quarantined_.push_back({mac.get<decltype(MacAddress::octets)>()});
    return result;
} catch (const Orders::exception&) {
    return Failure("savid's orders are damaged");
}

std::optional<std::filesystem::path> StandbyOrders::take_changed_file() {
    auto& config = settings_.config;
    std::error_code missing;
    const auto time = std::filesystem::last_write_time(config.file, missing);
    if (missing || std::exchange(config.file_time, time) == time) return std::nullopt;
    return config.file;
}

void StandbyOrders::follow(const Config& edited) {
    auto& [config, overrides] = settings_;
    config.if_down = edited.if_down;
    allows_libvirt_ = allows_libvirt(edited);
    if (!std::exchange(file_monitors_, edited.mode() == Mode::monitor) && file_monitors_)
        config.every_port.set(PortSetting::mode, std::nullopt, SettingValue::on);
    std::erase_if(overrides.managed_bridges,
                  [&](const auto& bridge) { return edited.manager(bridge.second).if_down == IfDown::allow; });
}

std::vector<std::string> StandbyOrders::bridges() const {
    const auto& config = settings_.config;
    const auto enforces = [](const PortLayer& layer) {
        return layer.get(PortSetting::mode, Family::ipv4) == SettingValue::off;
    };
    const bool only_monitors =
        config.mode() == Mode::monitor && std::ranges::none_of(config.ports, enforces, &PortRule::layer) &&
        std::ranges::none_of(config.profiles | std::views::values, enforces, &Profile::layer) &&
        std::ranges::none_of(settings_.overrides.ports | std::views::values, enforces);
    std::vector<std::string> names;
    if (config.if_down == IfDown::allow || (config.if_down == IfDown::by_mode && only_monitors)) return names;
    for (const auto& rule : config.bridges)
        if (rule.enabled) names.push_back(rule.name);
    std::ranges::copy(settings_.overrides.managed_bridges | std::views::keys, std::back_inserter(names));
    return names;
}

bool StandbyOrders::may_be_stranger(const Interface& interface) const {
    const auto user = users_.find(interface.name);
    if (user == users_.end()) return false;
    const auto shown = shown_mac(interface);
    return !shown || std::ranges::none_of(user->second, std::bind_front(may_be_one_mac, *shown));
}

std::optional<Port> StandbyOrders::blocks(const Interface& interface, const Interfaces& interfaces) const {
    const auto if_down = settings_.config.if_down;
    auto port = wanted_port(interface, {interfaces, settings_});
    if (!port || !port->has_anchors()) return std::nullopt;
    if (const auto shown =
            quarantined_.empty() || !port->is_guest_device ? std::nullopt : shown_mac(interface);
        shown ? std::ranges::any_of(quarantined_, std::bind_front(may_be_one_mac, *shown))
              : port->policy.quarantine)
        return port;
    if (if_down == IfDown::allow) return std::nullopt;
    if (if_down == IfDown::by_mode && allows_libvirt_ &&
        (interface.is_macvtap() || (interface.name.starts_with("vnet") && mac_shown_by_tap(interface))))
        return std::nullopt;
    if (port->is_guest_device && !port->leads_to_host && may_be_stranger(interface))
        port = settings_.make_port(*port, {.withheld = {true, true}});
    if (!port->drops_frames() || (if_down == IfDown::by_mode && port->is_monitored())) return std::nullopt;
    // It may be the uplink under a new name.
    if (port->role == Role::member && is_nic_or_tunnel(interface) &&
        !has_trusted_sibling(*port, interfaces, settings_))
        return std::nullopt;
    // A port that does not validate is inside the perimeter, as an uplink is.
    return port->is_guest_facing() ? port : std::nullopt;
}

}  // namespace savi
