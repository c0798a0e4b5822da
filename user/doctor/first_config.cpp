#include "doctor/first_config.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <filesystem>
#include <nlohmann/json.hpp>

#include "config/config.hpp"
#include "kernel/netlink/host_facts.hpp"
#include "ports/ovs/ovs_follower.hpp"

namespace savi::doctor {
namespace {

struct ManagerTraces {
    Manager manager;
    /// Any of these shows that it is installed.
    std::vector<std::string_view> paths;
    /// What it calls its own bridges.
    std::vector<std::string> bridges;
    std::string_view comment;
};

const std::vector<ManagerTraces>& manager_traces() {
    static const std::vector<ManagerTraces> all{
        {Manager::libvirt,
         {"/run/libvirt/qemu", "/etc/libvirt/qemu"},
         {"virbr*"},
         "libvirt's guests, networks and leases."},
        {Manager::docker,
         {"/run/docker.sock", "/var/lib/docker/network"},
         {"docker0", "docker_gwbridge", "br-????????????"},
         "Docker's containers and bridge networks."},
        {Manager::podman,
         {"/run/podman/podman.sock", "/var/lib/containers/storage/libpod"},
         {"podman*", "cni-podman*"},
         "Podman's containers. For those that already run: systemctl enable --now podman.socket"},
        {Manager::incus,
         {info_of(Manager::incus).paths[0].by_default, "/run/incus", lxd_sockets[0], lxd_sockets[1]},
         {"incusbr*", "lxdbr*"},
         "The instances, networks and leases of Incus or LXD."},
        {Manager::proxmox,
         {"/etc/pve/qemu-server", "/etc/pve/lxc"},
         {"fwbr*", "vmbr*v*"},
         "The VMs and containers of Proxmox VE."},
        {Manager::cni,
         {"/etc/cni/net.d"},
         {"cni0"},
         "To guard pods, add {\"type\": \"savi\"} to the end of the plugins in /etc/cni/net.d."},
    };
    return all;
}

constexpr const char* joins_vnet = "it joins a VNet of Proxmox's SDN to its parent bridge";

bool is_there(std::string_view path) {
    std::error_code ignored;
    return std::filesystem::exists(path, ignored);
}

/// The ports behind which this host has seen its own gateway.
std::map<IfIndex, IpAddress> gateway_ports() {
    std::map<IfIndex, IpAddress> ports;
    auto tables = read_fdb_and_neighbours().value_or(FdbAndNeighbours{});
    for (const auto& gateway : default_gateways())
        for (const auto& neighbour : tables.neighbours[gateway])
            for (const auto& seen : tables.forwarding[neighbour.mac])
                // A link-local gateway comes from a router advertisement, which any guest can send.
                if (!gateway.is_link_local()) ports.emplace(seen.port, gateway);
    return ports;
}

/// JSON's strings are TOML's too.
std::string toml_string(const std::string& text) {
    return nlohmann::json(text).dump(-1, ' ', false, nlohmann::json::error_handler_t::replace);
}

template <class Range>
std::string toml_list(const Range& texts) {
    std::vector<std::string> quoted;
    std::ranges::transform(texts, std::back_inserter(quoted), toml_string);
    return fmt::format("[{}]", fmt::join(quoted, ", "));
}

}  // namespace

HostSurvey survey_host(Interfaces interfaces) {
    HostSurvey host;
    OvsFollower(interfaces, {}).configure({.enabled = true});
    host.has_open_vswitch = !interfaces.ovs_ports().empty();
    host.has_macvtaps = std::ranges::any_of(interfaces.all(), [](const auto& each) {
        return each.second.is_macvtap() && each.second.name.starts_with("macvtap");
    });
    std::vector<std::string> left_to_managers;
    for (const auto& traces : manager_traces()) {
        if (std::ranges::none_of(traces.paths, is_there)) continue;
        host.managers.insert(traces.manager);
        std::ranges::copy(traces.bridges, std::back_inserter(left_to_managers));
    }
    const auto gateways = gateway_ports();
    for (const auto& [index, bridge] : interfaces.all()) {
        if (!(bridge.is_bridge() || bridge.is_ovs_bridge()) || matches_any(left_to_managers, bridge.name) ||
            !parse_interface_name(bridge.name))
            continue;
        HostSurvey::Bridge found{bridge.name, {}};
        HostSurvey::Bridge siblings{bridge.name + "v*", {}};
        for (const auto& [port, member] : interfaces.all()) {
            if (member.switch_index() != index || member.kind == "openvswitch" ||
                !parse_interface_name(member.name))
                continue;
            // The next guest to start may get this name.
            if (gateways.contains(port) && matches_any({"vnet*", "veth???????*", "tap????????"}, member.name))
                found.router_guests.push_back(member.name);
            else if (gateways.contains(port))
                found.uplinks[member.name] =
                    "this host's gateway " + to_string(gateways.at(port)) + " is behind it";
            else if (!member.is_tap_or_veth() && !member.name.starts_with("wl"))
                found.uplinks[member.name] =
                    member.kind.empty() ? "it is a NIC" : "it is a " + member.kind + " device";
            if (found.uplinks.contains(member.name))
                siblings.uplinks[member.name + ".*"] = "Proxmox makes one for each VLAN";
            if (host.managers.contains(Manager::proxmox) && matches_any({"ln_*", "pr_*"}, member.name))
                found.uplinks[member.name] = joins_vnet;
        }
        siblings.uplinks["pr_*"] = joins_vnet;
        host.bridges.push_back(std::move(found));
        if (host.managers.contains(Manager::proxmox) && bridge.is_bridge() && !bridge.filters_vlans)
            host.bridges.push_back(std::move(siblings));
    }
    for (const char* file :
         {"/var/lib/misc/dnsmasq.leases", "/var/lib/dhcp/dhcpd.leases", "/var/lib/dhcp/dhcpd6.leases",
          "/var/lib/kea/kea-leases4.csv.2", "/var/lib/kea/kea-leases4.csv", "/var/lib/kea/kea-leases6.csv.2",
          "/var/lib/kea/kea-leases6.csv"})
        if (is_there(file)) host.lease_files.emplace_back(file);
    return host;
}

std::string first_config(const HostSurvey& host) {
    std::string text = R"(# Made by 'savictl init'. See savid.toml(5) for every key.

[daemon]
# Monitor mode counts and reports, and drops nothing. 'savictl audit' says what enforcing would cut off, and
# 'savictl enforce' then wins over this line.
mode = "monitor"
)";
    for (const auto& traces : manager_traces())
        if (host.managers.contains(traces.manager))
            text += fmt::format("\n# {}\n[{}]\nenabled = true\n", traces.comment, to_string(traces.manager));
    if (host.has_open_vswitch)
        text += "\n# The bridges of Open vSwitch. They need Linux 6.6.\n[openvswitch]\nenabled = true\n";
    if (host.has_macvtaps)
        text += "\n# The macvtaps of one parent are one link.\n[[port]]\nname = \"macvtap*\"\n";
    for (const auto& [name, uplinks, router_guests] : host.bridges) {
        text += "\n# Every port of this bridge is validated, unless it is trusted.\n";
        std::vector<std::string> trusted;
        for (const auto& [port, reason] : uplinks) {
            text += fmt::format("# {} is trusted: {}.\n", port, reason);
            trusted.push_back(port);
        }
        for (const auto& port : router_guests)
            text += fmt::format(
                "# This host's gateway is behind {}, a name that may pass to another guest. Trust its guest "
                "before\n"
                "# you enforce: savictl port set --guest NAME --trust true\n",
                port);
        if (uplinks.empty())
            text += "# No uplink was found. Trust each port that leads to a router or a DHCP server.\n";
        text +=
            fmt::format("[[bridge]]\nname    = {}\ntrusted = {}\n", toml_string(name), toml_list(trusted));
    }
    if (host.bridges.empty() && host.managers.empty() && !host.has_macvtaps)
        text +=
            "\n# No bridge and no manager was found, so this guards nothing yet.\n#[[bridge]]\n#name    = "
            "\"br0\"\n"
            "#trusted = [\"eth0\"]\n";
    if (!host.lease_files.empty())
        text += fmt::format(
            "\n# The leases that this host's DHCP server gave out before savid ran.\n[leases]\nfiles = {}\n",
            toml_list(host.lease_files));
    return text + R"(
# Lets a guest keep a static IPv4 address that nobody has declared, if no other host has it.
#[method.arp]
#enabled = true

# Lets each guest use only one MAC, as libvirt's clean-traffic does.
#[[port]]
#name     = "vnet*"
#max_macs = 1
)";
}

}  // namespace savi::doctor
