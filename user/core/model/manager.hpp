// The tools that know the guests of this host.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string_view>
#include <utility>

namespace savi {

/// `leases` stands for a DHCP server on this host, which knows leases but no guests.
enum class Manager : std::uint8_t { none, libvirt, docker, podman, cni, incus, proxmox, leases };

struct ManagerInfo {
    struct Path {
        std::string_view key;
        std::string_view by_default;
    };

    Manager manager;
    /// Names the configuration section, and the manager in the database.
    std::string_view name;
    std::array<Path, 3> paths;
    /// The manager calls savi-agent before a guest runs, and waits for the answer.
    bool has_hook = false;
    /// The manager gives an address to one guest at a time. Other managers let guests share an address.
    bool assigns_addresses = false;
};

inline constexpr std::array managers{
    ManagerInfo{.manager = Manager::libvirt,
                .name = "libvirt",
                .paths = {{{"directory", "/run/libvirt"},
                           {"config_dir", "/etc/libvirt"},
                           {"lease_dir", "/var/lib/libvirt/dnsmasq"}}},
                .has_hook = true},
    ManagerInfo{.manager = Manager::docker,
                .name = "docker",
                .paths = {{{"socket", "/run/docker.sock"}}},
                .assigns_addresses = true},
    ManagerInfo{.manager = Manager::podman,
                .name = "podman",
                .paths = {{{"socket", "/run/podman/podman.sock"}}},
                .has_hook = true,
                .assigns_addresses = true},
    ManagerInfo{.manager = Manager::cni,
                .name = "cni",
                .paths = {{{"directory", "/var/lib/cni"}}},
                .has_hook = true,
                .assigns_addresses = true},
    ManagerInfo{
        .manager = Manager::incus, .name = "incus", .paths = {{{"socket", "/var/lib/incus/unix.socket"}}}},
    ManagerInfo{.manager = Manager::proxmox, .name = "proxmox", .paths = {{{"directory", "/etc/pve"}}}},
    ManagerInfo{.manager = Manager::leases, .name = "leases"},
};

/// Tried in turn, if [incus] names no socket and Incus's own is not there.
inline constexpr std::array<std::string_view, 2> lxd_sockets{"/var/lib/lxd/unix.socket",
                                                             "/var/snap/lxd/common/lxd/unix.socket"};

/// `manager` must not be none.
constexpr const ManagerInfo& info_of(Manager manager) {
    return managers.at(std::to_underlying(manager) - 1U);
}

constexpr std::string_view to_string(Manager manager) {
    return manager == Manager::none ? "" : info_of(manager).name;
}

/// None for a name that this version does not know.
constexpr Manager parse_manager(std::string_view name) {
    for (const auto& info : managers)
        if (info.name == name) return info.manager;
    return Manager::none;
}

}  // namespace savi
