// The formats of Proxmox VE: qm.conf(5), pct.conf(5), and the files of pve-firewall(8).
#pragma once

#include <map>

#include "api/protocol/manager_statement.hpp"

namespace savi::agent::proxmox {

/// The N of "netN".
enum class Slot : std::uint8_t {};

struct Device {
    StatedNic nic;
    /// It may be behind a bridge of its own.
    bool firewall = false;
};

struct GuestFile {
    std::string name;
    /// From its tags, each of which is "savi.profile." and a name.
    std::set<std::string> profiles;
    bool is_template = false;
    std::map<Slot, Device> devices;
};

struct FirewallFile {
    /// All names are in lower case.
    std::map<std::string, std::string> aliases;
    /// Addresses, prefixes and aliases.
    std::map<Slot, std::vector<std::string>> filters;
    /// Sets with a "!" entry, which savi cannot express.
    std::set<Slot> with_exceptions;
};

/// Each error begins with "name:line".
Result<GuestFile> parse_guest_file(std::string_view text, const std::string& name);
Result<FirewallFile> parse_firewall_file(std::string_view text, const std::string& name);

/// An entry of a set. The cluster's file may be null.
Result<Prefix> resolve(const std::string& entry, const FirewallFile& own, const FirewallFile* cluster);

}  // namespace savi::agent::proxmox
