#include "config/resolved_port.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <functional>
#include <ranges>

#include "util/text.hpp"

namespace savi {
namespace {

PortLayer built_in_layer() {
    PortLayer layer;
    for (const auto& info : port_settings) layer.set(info.setting, std::nullopt, info.by_default);
    return layer;
}

bool is_stricter(PortSetting setting, SettingValue value, SettingValue than) {
    return loosens(setting, /*value=*/than, /*other=*/value);
}

}  // namespace

std::string_view to_string(Origin origin) {
    constexpr std::array<std::string_view, 6> names{"default", "config",  "runtime",
                                                    "guest",   "manager", "cluster"};
    return names.at(std::to_underlying(origin));
}

bool is_guarded_for_manager(const Config& config, const Overrides& overrides, const std::string& bridge) {
    const auto managed = overrides.managed_bridges.find(bridge);
    return managed != overrides.managed_bridges.end() && config.rule_for_bridge(bridge) == nullptr &&
           config.manager(managed->second).enabled;
}

/// The order of settings, from the weakest to the strongest.
class ResolvedPort::Steps {
public:
    Steps(const Config& config, const Overrides& overrides, const AttachedGuest& guest)
        : config_(config), overrides_(overrides), guest_(guest), extras_(overrides.extras_of(guest.id)) {
        static const PortLayer built_in = built_in_layer();
        all.push_back({&built_in, {.is_for_host = true}});
    }

    void add_host_wide(const PortFacts& port) {
        static const PortLayer for_guests = parse_layer_text("block_bpdu=true");
        if (port.is_guest_device) all.push_back({&for_guests});
        // A NIC, a tunnel or a veth to this host on a manager's own bridge is its uplink.
        if (port.wiring.is_trusted_by_default ||
            (!port.is_guest_device && is_guarded_for_manager(config_, overrides_, port.bridge_name)))
            all.push_back({&trusted()});
        all.push_back(
            {&config_.every_port, {.origin = Origin::config, .kind = "[daemon]", .is_for_host = true}});
        add_mode_choice("");
        for (const auto& rule : config_.ports)
            if (is_glob(rule.pattern) && matches(rule.pattern, port.name))
                all.push_back({&rule.layer, {Origin::config, "[[port]]", rule.pattern}});
        const BridgeRule* bridge = config_.find_bridge(port.bridge_name);
        if (bridge == nullptr) return;
        const Place place{Origin::config, "[[bridge]]", bridge->name};
        for (const auto& name : bridge->trusted)
            if (is_glob(name) && matches(name, port.name)) all.push_back({&trusted(), place});
        if (std::ranges::any_of(bridge->trusted, std::bind_front(&PortFacts::is_called, &port)))
            all.push_back({&trusted(), place, guest_.withheld.file ? Reach::withheld : Reach::all});
    }

    void add_own(const PortFacts* port) {
        const auto reach = guest_.unverified ? Reach::not_loosening : Reach::all;
        for (const auto& rule : config_.ports)
            if (port != nullptr && port->is_called(rule.pattern))
                all.push_back({&rule.layer,
                               {Origin::config, "[[port]]", rule.pattern},
                               guest_.withheld.file ? Reach::withheld : Reach::all});
        for (const auto& name : extras_.profiles)
            if (const Profile* profile = config_.find_profile(name); profile != nullptr && profile->follows)
                all.push_back({nullptr, {Origin::cluster, "another host"}, reach, name});
        if (const Profile* asked = config_.find_profile(extras_.asked_profile);
            asked != nullptr && asked->managers.contains(guest_.manager))
            all.push_back({nullptr, {Origin::manager, to_string(guest_.manager)}, reach, asked->name});
        for (const auto& rule : config_.guests)
            if (!guest_.id.empty() && rule.matches(guest_))
                all.push_back({&rule.layer, {Origin::config, "[[guest]]", rule.pattern}, reach});
        if (port != nullptr) add_run_time(*port);
        if (const auto set = overrides_.guests.find(guest_.id); set != overrides_.guests.end())
            all.push_back({&set->second, {Origin::guest, "port set --guest"}, reach});
        all.push_back({&extras_.restrictions, {Origin::cluster, "another host"}, Reach::stricter});
    }

    void add_mode_choice(std::string_view id) {
        static const PortLayer enforce = parse_layer_text("mode=enforce");
        static const PortLayer monitor = parse_layer_text("mode=monitor");
        const auto choice = overrides_.mode_of(id);
        const bool enforces = choice.is_trial() || choice.mode == Mode::enforce;
        if (choice == ModeChoice{}) return;
        all.push_back({enforces ? &enforce : &monitor,
                       {.origin = id.empty() ? Origin::runtime : Origin::guest,
                        .kind = enforces ? "savictl enforce" : "savictl monitor",
                        .name = choice.is_trial() ? "--trial" : "",
                        .is_for_host = id.empty(),
                        .trial_ends = choice.trial_ends}});
    }

    static const PortLayer& trusted() {
        static const PortLayer layer = parse_layer_text("trust=true");
        return layer;
    }

    std::vector<Step> all;

private:
    void add_run_time(const PortFacts& port) {
        static const PortLayer quarantine = parse_layer_text("quarantine=true");
        const auto add = [&](const std::string& name) {
            if (const auto set = overrides_.ports.find(name); set != overrides_.ports.end())
                all.push_back({&set->second,
                               {Origin::runtime, "port set", set->first},
                               guest_.withheld.runtime ? Reach::withheld : Reach::all});
        };
        std::ranges::for_each(port.altnames, add);
        add(port.name);
        if (const auto earlier = overrides_.ports.find(guest_.quarantined_as);
            earlier != overrides_.ports.end())
            all.push_back({&quarantine, {Origin::runtime, "port set", earlier->first}});
    }

    const Config& config_;
    const Overrides& overrides_;
    const AttachedGuest& guest_;
    const GuestExtras& extras_;
};

ResolvedPort::ResolvedPort(const Config& config, const Overrides& overrides, const PortFacts& port,
                           const AttachedGuest& guest)
    : is_other_guest_(guest.mac && (port.peer_mac_is_certain || (!guest.id.empty() && !guest.unverified))) {
    // Its DHCP servers are believed, or the guests would be cut off as their leases end.
    static const PortLayer stand_in = parse_layer_text("mode=monitor validating=false dhcp_trust=true");
    static const PortLayer no_port = parse_layer_text("trust=true quarantine=false");

    Steps steps(config, overrides, guest);
    steps.add_host_wide(port);
    steps.add_own(&port);
    if (!guest.id.empty()) steps.add_mode_choice(guest.id);
    if (!port.has_anchors()) steps.all.push_back({&no_port});
    if (!port.replaces.empty()) steps.all.push_back({&stand_in});
    take(config, steps.all);
    add_consequences();
}

ResolvedPort ResolvedPort::of_guest(const Config& config, const Overrides& overrides, const PortFacts* port,
                                    const AttachedGuest& guest) {
    Steps steps(config, overrides, guest);
    steps.add_own(port);
    std::erase_if(steps.all, [](const Step& step) { return step.reach == Reach::withheld; });
    ResolvedPort resolved;
    resolved.take(config, steps.all);
    return resolved;
}

void ResolvedPort::take(const Config& config, std::span<const Step> steps) {
    const auto lifts_profiles = [](const Step& step) {
        return step.profile == no_profile && step.reach == Reach::all;
    };
    const auto first_with_profiles = std::ranges::find_if(steps | std::views::reverse, lifts_profiles).base();
    for (auto step = steps.begin(); step != steps.end(); ++step) {
        std::vector<const Profile*> nested;
        for (const Profile* profile = step >= first_with_profiles ? config.find_profile(step->profile)
                                                                  : nullptr;
             profile != nullptr; profile = config.find_profile(profile->layer.profile))
            nested.push_back(profile);
        for (const Profile* profile : nested | std::views::reverse) {
            auto place = step->place;
            place.profile = profile->name;
            add(profile->layer, place, step->reach);
        }
        if (!nested.empty() && step->reach == Reach::all &&
            std::ranges::count(profiles_, nested.front()->name) == 0)
            profiles_.emplace_back(nested.front()->name);
        if (step->layer != nullptr) add(*step->layer, step->place, step->reach);
    }
}

void ResolvedPort::add(const PortLayer& layer, const Place& place, Reach reach) {
    for (const auto& [key, value] : layer.values()) {
        const auto setting = key.first;
        auto& entry = at(setting, key.second);
        // A trial does not cut short what enforces for longer.
        if (entry.value == SettingValue::off && place.trial_ends < entry.place.trial_ends) continue;
        if (reach == Reach::withheld && is_privilege(setting, value, entry.value)) {
            lacks_settings_ = true;
        } else if (reach == Reach::withheld) {
            if (setting != PortSetting::quarantine || place.origin != Origin::runtime || !is_other_guest_)
                entry = {value, place};
        } else if (reach == Reach::stricter ? is_stricter(setting, value, entry.value) ||
                                                  (setting == PortSetting::mode && value == SettingValue::off)
                                            : reach == Reach::all || !loosens(setting, value, entry.value)) {
            entry = {value, place};
        }
    }
}

void ResolvedPort::add_consequences() {
    const auto set = [&](PortSetting setting, SettingValue value, const Place& place) {
        for (const auto family : families) at(setting, family) = {value, place};
    };
    for (const auto family : families) {
        const auto trust = at(PortSetting::trust, family);
        if (trust.value != SettingValue::on) continue;
        for (const auto setting : excluded_by_trust) at(setting, family) = {SettingValue::off, trust.place};
        if (const auto block = family == Family::ipv4 ? PortSetting::block_ipv4 : PortSetting::block_ipv6;
            value(block, family) == SettingValue::on)
            set(block, SettingValue::off, trust.place);
    }
    const bool validates = std::ranges::any_of(
        families, [&](Family family) { return value(PortSetting::validating, family) == SettingValue::on; });
    if (!validates && origin(PortSetting::block_bpdu, Family::ipv4) == Origin::built_in)
        set(PortSetting::block_bpdu, SettingValue::off, {});
    if (const auto quarantine = at(PortSetting::quarantine, Family::ipv4);
        quarantine.value == SettingValue::on)
        set(PortSetting::mode, SettingValue::off, quarantine.place);
}

std::string ResolvedPort::source(PortSetting setting, Family family) const {
    const auto& place = at(setting, family).place;
    return fmt::format("{}{}{}{}{}", place.kind, place.name.empty() ? "" : " ", printable(place.name),
                       place.profile.empty() ? "" : ", profile ", place.profile);
}

PortPolicy ResolvedPort::policy() const {
    PortPolicy result;
    result.lacks_settings = lacks_settings_;
    const auto& mode = at(PortSetting::mode, Family::ipv4).place;
    result.has_own_mode = !mode.is_for_host;
    result.trial_ends = mode.trial_ends;
    result.profiles = {profiles_.begin(), profiles_.end()};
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

bool ResolvedPort::permits_more_than(const ResolvedPort& other, const Config& config) const {
    for (const auto& info : port_settings)
        for (const auto family : families) {
            const auto& [own, place] = at(info.setting, family);
            const auto others = other.value(info.setting, family);
            const Profile* profile = config.find_profile(place.profile);
            if (own != others && !is_stricter(info.setting, own, others) && place.origin != Origin::cluster &&
                (profile == nullptr || !profile->follows))
                return true;
        }
    return false;
}

/// The default mode is each host's own, so a guest that is to be enforced counts as restricted.
void ResolvedPort::add_to(GuestTerms& terms) const {
    for (const auto name : profiles_)
        if (std::ranges::count(terms.profiles, name) == 0) terms.profiles.emplace_back(name);
    for (const auto& info : port_settings)
        for (const auto family : families) {
            const auto loosest = info.setting == PortSetting::mode ? SettingValue::on : info.by_default;
            if (const auto& [value, place] = at(info.setting, family);
                place.origin != Origin::built_in &&
                is_stricter(info.setting, value,
                            terms.restrictions.get(info.setting, family).value_or(loosest)))
                terms.restrictions.set(info.setting, family, value);
        }
}

}  // namespace savi
