#include "config/config.hpp"

#include <fmt/format.h>
#include <fnmatch.h>

#include <algorithm>
#include <ranges>

#include "net/interface_name.hpp"
#include "util/text.hpp"

namespace savi {

const BridgeRule* Config::rule_for_bridge(const std::string& name) const {
    auto found = std::ranges::find(bridges, name, &BridgeRule::name);
    if (found == bridges.end())
        found =
            std::ranges::find_if(bridges, [&](const BridgeRule& rule) { return matches(rule.name, name); });
    return found == bridges.end() ? nullptr : &*found;
}

const BridgeRule* Config::find_bridge(const std::string& name) const {
    const BridgeRule* rule = rule_for_bridge(name);
    return rule != nullptr && rule->enabled ? rule : nullptr;
}

bool Config::names_routed_port(const std::string& name) const {
    return std::ranges::any_of(ports, [&](const PortRule& rule) {
        return !is_glob(rule.pattern.substr(0, 1)) && matches(rule.pattern, name);
    });
}

ManagerConfig Config::manager(Manager which) const {
    if (const auto section = manager_sections.find(which); section != manager_sections.end())
        return section->second;
    ManagerConfig defaults{.enabled = which == Manager::cni};
    for (const auto& path : info_of(which).paths)
        if (!path.key.empty()) defaults.paths.emplace_back(path.by_default);
    return defaults;
}

/// It only restricts, so any manager may ask for it, and it follows its guest.
std::map<std::string, Profile, std::less<>> built_in_profiles() {
    Profile strict{
        .name = "strict",
        .layer = parse_layer_text("max_macs=1 first_come=false share_addresses=false block_queries=true"),
        .follows = true};
    for (const auto& info : managers) strict.managers.insert(info.manager);
    return {{"strict", std::move(strict)}};
}

const Profile* Config::find_profile(std::string_view name) const {
    const auto found = profiles.find(name);
    return found != profiles.end() ? &found->second : nullptr;
}

Result<> Config::check_profile(std::string_view name) const {
    if (name.empty() || name == no_profile || profiles.contains(name)) return {};
    return Failure(fmt::format("there is no profile {}. The profiles are {}", in_quotes(name),
                               fmt::join(profiles | std::views::keys, ", ")));
}

bool GuestRule::matches(const AttachedGuest& guest) const {
    const auto is_match = [&](const std::string& text) {
        return !text.empty() &&
               (text == pattern || fnmatch(pattern.c_str(), text.c_str(), FNM_NOESCAPE) == 0);
    };
    // A glob such as "db*" must not match the random ID of another guest.
    return manager.value_or(guest.manager) == guest.manager &&
           (guest.id == pattern ||
            is_match(guest.name.empty() && guest.manager == Manager::none ? guest.id : guest.name) ||
            (pattern == "*" && !guest.id.empty()));
}

bool Config::snoops_data() const {
    return std::ranges::any_of(ports, [](const PortRule& rule) {
        return std::ranges::any_of(families, [&](Family family) {
            return rule.layer.get(PortSetting::data_snooping, family) == SettingValue::on;
        });
    });
}

Checks Config::checks_for(const std::string& name) const {
    Checks checks;
    for (const auto& part : features) part->add_checks(name, checks);
    return checks;
}

std::size_t Config::binding_count() const {
    std::size_t count = 0;
    for (const auto& [port, rows] : bindings) count += rows.size();
    return count;
}

bool is_glob(std::string_view pattern) {
    return pattern.find_first_of("*?[") != std::string_view::npos;
}

bool matches(const std::string& pattern, const std::string& name) {
    return pattern == name || (is_glob(pattern) && fnmatch(name_for_kernel(pattern).c_str(),
                                                           name_for_kernel(name).c_str(), 0) == 0);
}

bool matches_any(const std::vector<std::string>& patterns, const std::string& name) {
    return std::ranges::any_of(patterns, [&](const std::string& pattern) { return matches(pattern, name); });
}

Result<std::string> parse_interface_name(std::string_view text) {
    constexpr std::size_t longest_name = 15;
    const auto bytes = name_for_kernel(trimmed(text));
    if (bytes.empty() || bytes.size() > longest_name ||
        bytes.find_first_of("/: \t\n\v\f\r") != std::string::npos || bytes.contains('\0'))
        return Failure(in_quotes(text) +
                       " is not an interface name: 1 to 15 bytes, with no '/', ':' or space");
    return name_from_kernel(bytes);
}

Result<std::string> parse_one_interface(std::string_view text) {
    if (text.find_first_of("*?") != std::string_view::npos)
        return Failure(
            in_quotes(text) +
            R"( is a glob, but one interface is needed here. In a name, write \x2a for * and \x3f for ?)");
    return parse_interface_name(text);
}

Result<std::string> parse_interface_glob(std::string_view text) {
    constexpr std::size_t longest_glob = 64;
    const auto glob = trimmed(text);
    if (!is_glob(glob) || glob.size() > longest_glob || glob.find_first_of("/: ") != std::string_view::npos ||
        printable(glob) != glob)
        return parse_interface_name(text);
    return std::string(glob);
}

Result<std::string> parse_path(std::string_view text) {
    if (text.empty() || printable(text) != text) return Failure(in_quotes(text) + " is not a path");
    return std::string(text);
}

Result<std::string> parse_socket_path(std::string_view text) {
    constexpr std::size_t longest = 107;
    if (text.size() > longest)
        return Failure(fmt::format("the path of a socket has at most {} bytes", longest));
    return parse_path(text);
}

Result<Endpoint> parse_endpoint(std::string_view text) {
    const auto plain = lower_case(trimmed(text));
    std::string host = plain;
    std::string port = "9513";
    const auto colon = plain.rfind(':');
    if (parse_number<std::uint32_t>(plain)) {
        port = std::exchange(host, "");
    } else if (colon != std::string::npos && (colon == plain.find(':') || plain[colon - 1] == ']')) {
        host = plain.substr(0, colon);
        port = plain.substr(colon + 1);
    }
    if (host.starts_with('[') && host.ends_with(']')) host = host.substr(1, host.size() - 2);
    const auto address = IpAddress::parse(host.empty() || host == "localhost" ? "127.0.0.1" : host);
    const auto number = parse_whole_number(port, 1024, UINT16_MAX);
    if (address && number) return Endpoint{*address, static_cast<PortNumber>(*number)};
    return Failure(in_quotes(text) +
                   " is not an address and a port from 1024 up, such as 127.0.0.1:9513 or [::1]:9513");
}

Result<IfDown> parse_if_down(std::string_view text) {
    const auto word = lower_case(trimmed(text));
    if (word == "auto") return IfDown::by_mode;
    if (word == "refuse") return IfDown::refuse;
    if (word == "allow") return IfDown::allow;
    return Failure(in_quotes(text) + " is not one of 'auto', 'refuse' and 'allow'");
}

Result<HookChoice> parse_hook(std::string_view text) {
    const auto word = lower_case(trimmed(text));
    if (word == "auto") return HookChoice::automatic;
    if (word == "xdp") return HookChoice::xdp;
    if (word == "tc") return HookChoice::tc;
    return Failure(in_quotes(text) + " is not a hook: use 'auto', 'xdp' or 'tc'");
}

Result<Prefix> check_bindable(const Prefix& prefix) {
    if (prefix.address().is_assignable() || (!prefix.is_address() && prefix.address().is_unspecified()))
        return prefix;
    return Failure(in_quotes(to_string(prefix)) +
                   " cannot be a source: it is unspecified, loopback, multicast or broadcast");
}

Result<Prefix> parse_bindable(std::string_view text) {
    const auto prefix = Prefix::parse(text);
    return prefix ? check_bindable(*prefix) : prefix;
}

Result<AllowedMacs> parse_macs(std::span<const std::string_view> texts) {
    std::optional<AllowedMacs> all;
    for (const auto text : texts) {
        AllowedMacs one;
        if (lower_case(trimmed(text)) != "any") {
            const auto mac = MacAddress::parse(text);
            if (!mac) return Failure(mac.error());
            if (mac->is_zero())
                return Failure(in_quotes(text) + " is no host's MAC: write 'any' to allow every MAC");
            one.push_back(*mac);
        }
        auto merged = all ? merge_macs(*all, one) : one;
        if (!merged) return merged;
        all = *std::move(merged);
    }
    return all.value_or(AllowedMacs());
}

Result<AllowedMacs> merge_macs(AllowedMacs macs, const AllowedMacs& more) {
    if (macs.empty() || more.empty()) return AllowedMacs();
    for (const auto& mac : more)
        if (std::ranges::find(macs, mac) == macs.end()) macs.push_back(mac);
    if (macs.size() <= max_macs_per_binding) return macs;
    return Failure(
        fmt::format("a binding has at most {} MACs: write 'any' to allow every MAC", max_macs_per_binding));
}

}  // namespace savi
