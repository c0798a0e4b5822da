// The sections that hold port settings: [[profile]], [[port]] and [[guest]].
#include <fmt/format.h>

#include <algorithm>

#include "config/config_sections.hpp"
#include "core/model/guest.hpp"

namespace savi {
namespace {

constexpr std::size_t most_profiles = 256;

Result<Manager> parse_manager_name(std::string_view text) {
    const auto name = lower_case(trimmed(text));
    if (const auto manager = parse_manager(name == "lxd" ? "incus" : name);
        manager != Manager::none && manager != Manager::leases)
        return manager;
    return Failure(in_quotes(text) +
                   " is not a manager: use 'libvirt', 'docker', 'podman', 'cni', 'incus' or 'proxmox'");
}

Result<std::string> parse_guest_pattern(std::string_view text) {
    const auto pattern = trimmed(text);
    if (pattern.empty() || pattern.size() > max_guest_text_bytes || pattern.contains('\0'))
        return Failure(fmt::format("the name of a guest has 1 to {} bytes", max_guest_text_bytes));
    return std::string(pattern);
}

void read_layer(TomlSection& section, PortLayer& layer, bool is_trusted) {
    section.get("profile", layer.profile, parse_profile_name);
    for (const auto& info : port_settings) read_setting(section, info, std::nullopt, layer);
    for (const auto family : families)
        section.table(to_string(family), [&](TomlSection& inner) {
            for (const auto& info : port_settings)
                if (info.per_family) read_setting(inner, info, family, layer);
        });
    for (const auto setting : excluded_by_trust) {
        const auto conflicts = [&](Family family) {
            return layer.get(PortSetting::trust, family).value_or(to_value(is_trusted)) == SettingValue::on &&
                   layer.get(setting, family) == SettingValue::on;
        };
        if (const auto* family = std::ranges::find_if(families, conflicts); family != families.end())
            section.fault(info_of(setting).name, trust_conflict(setting, *family));
    }
}

void check_profile(TomlSection& section, const PortLayer& layer, const Config& config) {
    if (const auto known = config.check_profile(layer.profile); !known)
        section.fault("profile", known.error());
}

/// A section for a built-in profile adds to it.
Profile read_profile(TomlSection& section) {
    std::string name;
    section.need("name", name, parse_profile_name);
    Profile profile{.name = name, .layer = built_in_profiles()[name].layer};
    section.get("follows", profile.follows, parse_flag);
    section.values("managers", [&](std::string_view text) {
        const auto manager = parse_manager_name(text);
        if (manager) profile.managers.insert(*manager);
        return without_value(manager);
    });
    PortLayer own;
    read_layer(section, own, false);
    profile.layer.merge(own);
    return profile;
}

bool includes_itself(const Profile& profile, const Config& config) {
    const Profile* next = &profile;
    for (std::size_t depth = 0; next != nullptr && depth < config.profiles.size(); ++depth) {
        next = config.find_profile(next->layer.profile);
        if (next != nullptr && next->name == profile.name) return true;
    }
    return false;
}

/// A profile may name a later one, so that is checked once all are read.
void read_profiles(TomlSection& top, Config& config) {
    std::set<std::string> names;
    top.tables(
        "profile",
        [&](TomlSection& section) {
            auto profile = read_profile(section);
            if (profile.name == no_profile) return section.fault("name", "'none' stands for no profile");
            if (profile.name.empty()) return;
            if (!names.insert(profile.name).second)
                section.fault("name", in_quotes(profile.name) + " has a [[profile]] section already");
            config.profiles[profile.name] = profile;
        },
        most_profiles);
    if (top.has_faults()) return;
    top.tables(
        "profile",
        [&](TomlSection& section) {
            const auto profile = read_profile(section);
            check_profile(section, profile.layer, config);
            if (includes_itself(profile, config))
                section.fault("profile", in_quotes(profile.name) + " would include itself");
        },
        most_profiles);
}

void read_port(TomlSection& section, Config& config) {
    PortRule rule;
    section.need("name", rule.pattern, parse_interface_glob);
    read_layer(section, rule.layer,
               !is_glob(rule.pattern) && std::ranges::any_of(config.bridges, [&](const BridgeRule& bridge) {
                   return std::ranges::find(bridge.trusted, rule.pattern) != bridge.trusted.end();
               }));
    check_profile(section, rule.layer, config);
    config.ports.push_back(std::move(rule));
}

void read_guest(TomlSection& section, Config& config) {
    GuestRule rule;
    section.need("name", rule.pattern, parse_guest_pattern);
    section.get("manager", rule.manager, [](std::string_view text) {
        return lower_case(trimmed(text)) == "none" ? Manager::none : parse_manager_name(text);
    });
    read_layer(section, rule.layer, false);
    check_profile(section, rule.layer, config);
    config.guests.push_back(std::move(rule));
}

}  // namespace

void read_setting(TomlSection& section, const SettingInfo& info, std::optional<Family> family,
                  PortLayer& layer) {
    std::optional<SettingValue> value;
    section.get(info.name, value, [&](std::string_view text) { return parse_setting(info, text); });
    if (value) layer.set(info.setting, family, *value);
}

void read_setting_sections(TomlSection& top, Config& config) {
    read_profiles(top, config);
    top.tables("port", [&](TomlSection& section) { read_port(section, config); });
    top.tables("guest", [&](TomlSection& section) { read_guest(section, config); });
    // An exact name wins over every pattern, wherever it stands in the file.
    const auto is_exact = [](const GuestRule& rule) { return !is_glob(rule.pattern); };
    std::vector<GuestRule> exact;
    std::ranges::copy_if(config.guests, std::back_inserter(exact), is_exact);
    std::erase_if(config.guests, is_exact);
    std::ranges::move(exact, std::back_inserter(config.guests));
}

}  // namespace savi
