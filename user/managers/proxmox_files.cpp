#include "managers/proxmox_files.hpp"

#include <fmt/core.h>

#include "config/config.hpp"
#include "managers/reader.hpp"
#include "util/text.hpp"

namespace savi::agent::proxmox {
namespace {

std::optional<Slot> slot_after(std::string_view prefix, std::string_view key) {
    if (!key.starts_with(prefix)) return std::nullopt;
    return parse_number<std::uint8_t>(key.substr(prefix.size())).transform([](auto number) {
        return Slot{number};
    });
}

/// "virtio=BC:24:11:00:00:01,bridge=vmbr0,tag=10", "name=eth0,hwaddr=...,ip=192.0.2.10/24" or "ip=dhcp".
Result<> read_properties(std::string_view list, Device& device) {
    for (const auto property : split(list, ",")) {
        const auto equals = property.find('=');
        if (equals == std::string_view::npos) continue;
        const auto key = lower_case(trimmed(property.substr(0, equals)));
        const auto value = trimmed(property.substr(equals + 1));
        // As after a pasted quote or no-break space, which would hide an address.
        if (key.find_first_not_of("abcdefghijklmnopqrstuvwxyz0123456789_-") != std::string::npos)
            return Failure(in_quotes(key) + " is not the name of a property");
        const auto take = [&](auto& target, auto parsed) -> Result<> {
            if (!parsed) return Failure(printable(key) + ": " + parsed.error());
            target = *parsed;
            return {};
        };
        Result<> read;
        if (key == "bridge") {
            read = take(device.nic.bridge, parse_interface_name(value));
        } else if (key == "tag") {
            read = take(device.nic.link_vlan, Vlan::parse(value));
        } else if (key == "firewall") {
            read = take(device.firewall, value == "1" || value == "0" ? value == "1" : parse_flag(value));
        } else if (key == "ip" || key == "ip6") {
            if (const auto word = lower_case(value); word != "dhcp" && word != "auto" && word != "manual")
                read = take(device.nic.addresses.emplace_back(), parse_host_address(value));
        } else if (key == "hwaddr" || key == "macaddr" ||
                   (device.nic.mac.is_zero() && key != "name" && key != "gw6" && MacAddress::parse(value))) {
            read = take(device.nic.mac, MacAddress::parse(value));  // a VM has it under the name of its model
        }
        if (!read) return read;
    }
    return {};
}

std::set<std::string> profiles_in(std::string_view tags) {
    constexpr std::string_view start = "savi.profile.";
    std::set<std::string> profiles;
    for (const auto tag : split(tags, ";, "))
        if (lower_case(tag).starts_with(start)) profiles.insert(lower_case(tag.substr(start.size())));
    return profiles;
}

}  // namespace

Result<GuestFile> parse_guest_file(std::string_view text, const std::string& name) {
    GuestFile file;
    std::set<Slot> nics;
    std::string section;
    std::size_t number = 0;
    for (const auto raw : split(text, "\n")) {
        ++number;
        const auto line = trimmed(raw);
        if (line.starts_with('[')) section = lower_case(line);
        // Other sections hold snapshots and pending changes. This one has the values that a VM still runs
        // with.
        const bool is_earlier_address =
            section == "[special:cloudinit]" && lower_case(line).starts_with("ipconfig");
        if (line.empty() || line.starts_with('#') || !(section.empty() || is_earlier_address)) continue;
        const auto colon = line.find_first_of(":=");
        if (colon == std::string_view::npos)
            return Failure(fmt::format("{}:{}: {} is not 'key: value'", name, number, in_quotes(line)));
        const auto key = lower_case(trimmed(line.substr(0, colon)));
        const auto value = trimmed(line.substr(colon + 1));
        if (key == "name" || key == "hostname") file.name = value;
        if (key == "tags") file.profiles = profiles_in(value);
        if (key == "template") file.is_template = value == "1";
        const auto nic = slot_after("net", key);
        const auto slot = nic ? nic : slot_after("ipconfig", key);
        if (!slot) continue;
        if (const auto read = read_properties(value, file.devices[*slot]); !read)
            return Failure(fmt::format("{}:{}: {}", name, number, read.error()));
        if (nic && file.devices[*slot].nic.mac.is_zero())
            return Failure(fmt::format("{}:{}: {} has no MAC", name, number, key));
        if (nic) nics.insert(*nic);
    }
    std::erase_if(file.devices, [&](const auto& entry) { return !nics.contains(entry.first); });
    for (auto& [slot, device] : file.devices) {
        std::set<Prefix> seen;
        std::erase_if(device.nic.addresses,
                      [&](const Prefix& address) { return !seen.insert(address).second; });
    }
    return file;
}

Result<FirewallFile> parse_firewall_file(std::string_view text, const std::string& name) {
    FirewallFile file;
    bool in_aliases = false;
    std::optional<Slot> filter;
    std::size_t number = 0;
    for (const auto raw : split(text, "\n")) {
        ++number;
        const auto line = lower_case(trimmed(raw.substr(0, raw.find('#'))));
        if (line.empty()) continue;
        const bool is_heading = line.starts_with('[');
        const auto parts = words(is_heading ? std::string_view(line).substr(1, line.find(']') - 1) : line);
        if (is_heading) {
            in_aliases = parts.size() == 1 && parts[0] == "aliases";
            filter = parts.size() == 2 && parts[0] == "ipset" ? slot_after("ipfilter-net", parts[1])
                                                              : std::nullopt;
        } else if (in_aliases) {
            if (parts.size() != 2)
                return Failure(fmt::format("{}:{}: an alias is a name and an address", name, number));
            file.aliases[std::string(parts[0])] = parts[1];
        } else if (filter && line.starts_with('!')) {
            file.with_exceptions.insert(*filter);
        } else if (filter) {
            if (parts.size() != 1)
                return Failure(
                    fmt::format("{}:{}: {} is not one address or alias", name, number, in_quotes(line)));
            file.filters[*filter].emplace_back(parts[0]);
        }
    }
    return file;
}

Result<Prefix> resolve(const std::string& entry, const FirewallFile& own, const FirewallFile* cluster) {
    const bool is_clusters = entry.starts_with("dc/");
    const bool is_own = entry.starts_with("guest/");
    const auto alias = is_clusters || is_own ? entry.substr(entry.find('/') + 1) : entry;
    for (const FirewallFile* file : {is_clusters ? nullptr : &own, is_own ? nullptr : cluster})
        if (file != nullptr && file->aliases.contains(alias)) return parse_routed(file->aliases.at(alias));
    if (const auto prefix = parse_routed(entry)) return prefix;
    return Failure(in_quotes(entry) + " is neither an address nor an alias");
}

}  // namespace savi::agent::proxmox
