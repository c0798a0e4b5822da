#include "settings/config.hpp"

#include <fmt/core.h>
#include <fnmatch.h>

#include <algorithm>

#include "net/files.hpp"
#include "net/text.hpp"

namespace savi {

const BridgeRule* Config::find_bridge(std::string_view name) const {
    const auto found = std::ranges::find(bridges, name, &BridgeRule::name);
    return found == bridges.end() ? nullptr : &*found;
}

bool Config::names_routed_port(const std::string& name) const {
    return std::ranges::any_of(ports, [&](const PortRule& rule) {
        return !is_glob(rule.pattern.substr(0, 1)) && matches(rule.pattern, name);
    });
}

std::shared_ptr<const map_e::Domain> Config::find_map_e(const std::string& name) const {
    for (const auto& section : map_e)
        if (matches(section.pattern, name)) return section.domain;
    return nullptr;
}

Checks Config::checks_for(const std::string& name) const {
    const auto domain = find_map_e(name);
    const bool lite = matches_any(udplite.interfaces, name);
    return {domain != nullptr, domain && domain->role == map_e::NodeRole::ce, lite, lite,
            matches_any(forces.interfaces, name)};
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
    return pattern == name || (is_glob(pattern) && fnmatch(pattern.c_str(), name.c_str(), 0) == 0);
}

bool matches_any(const std::vector<std::string>& patterns, const std::string& name) {
    return std::ranges::any_of(patterns, [&](const std::string& pattern) { return matches(pattern, name); });
}

Result<std::string> parse_interface_name(std::string_view text, bool allow_glob) {
    constexpr std::size_t longest_name = 15;
    constexpr std::size_t longest_glob = 64;
    std::string name(trimmed(text));
    if (is_glob(name) && !allow_glob)
        return Failure(in_quotes(text) + " is a glob, but one interface is needed here");
    if (name.empty() || name.size() > (is_glob(name) ? longest_glob : longest_name) ||
        name.find_first_of("/: ") != std::string::npos || printable(name) != name)
        return Failure(in_quotes(text) +
                       " is not an interface name: 1 to 15 bytes, with no '/', ':' or space");
    return name;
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

Result<HookChoice> parse_hook(std::string_view text) {
    const auto word = lower_case(trimmed(text));
    if (word == "auto") return HookChoice::automatic;
    if (word == "xdp") return HookChoice::xdp;
    if (word == "tc") return HookChoice::tc;
    return Failure(in_quotes(text) + " is not a hook: use 'auto', 'xdp' or 'tc'");
}

Result<Prefix> parse_bindable(std::string_view text) {
    auto prefix = Prefix::parse(text);
    if (prefix && !prefix->address().is_assignable() &&
        (prefix->is_address() || !prefix->address().is_unspecified()))
        return Failure(in_quotes(text) +
                       " cannot be a source: it is unspecified, loopback, multicast or broadcast");
    return prefix;
}

Result<> allow_mac(Binding& binding, std::string_view text, bool first) {
    if (lower_case(trimmed(text)) == "any") {
        binding.macs.clear();
        return {};
    }
    const auto mac = MacAddress::parse(text);
    if (!mac) return Failure(mac.error());
    if (mac->is_zero()) return Failure(in_quotes(text) + " is no host's MAC: write 'any' to allow every MAC");
    auto& macs = binding.macs;
    if ((!first && macs.empty()) || std::ranges::find(macs, *mac) != macs.end()) return {};
    if (macs.size() == max_macs_per_binding)
        return Failure(fmt::format("a binding has at most {} MACs: write 'any' to allow every MAC",
                                   max_macs_per_binding));
    macs.push_back(*mac);
    return {};
}

Result<Config> load_config(const std::filesystem::path& file) {
    const auto content = read_file(file, max_config_mebibytes);
    if (!content) return Failure(content.error());
    return parse_config(*content, printable(file.string()));
}

}  // namespace savi
