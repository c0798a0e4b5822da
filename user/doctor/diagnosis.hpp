// Judges what has been found out about a host. It asks the kernel nothing itself.
#pragma once

#include "config/attachment.hpp"
#include "kernel/attach/port_features.hpp"
#include "kernel/netlink/access_points.hpp"

namespace savi::doctor {

enum class Level : std::uint8_t { ok, note, warning, fault };

std::string_view to_string(Level level);

struct Finding {
    std::string_view check;
    Level level = Level::ok;
    std::string message;
    /// What to do about it.
    std::string remedy;
};

using Findings = std::vector<Finding>;

/// An interface that is guarded or watched, or would be.
struct CheckedPort {
    Interface interface;
    /// Empty for one that is on no guarded bridge.
    std::string bridge;
    /// Whether a router behind it would be dropped.
    bool is_guest_facing = true;
    /// None while savid is not running.
    Hook hook = Hook::none;
    /// savid has no tc filter there, so it runs XDP whatever daemon.hook says.
    bool xdp_alone = false;
    /// It is a tap or veth on a bridge, which savi guards beside an `ingress` qdisc, by XDP if need be.
    bool shares_qdisc = false;
    PortFeatures features;
    /// A default gateway of this host that is behind it.
    std::optional<IpAddress> gateway;
    /// It has sent DHCP replies or router advertisements, which were refused.
    bool acts_as_router = false;
};

Findings check_offloads(const std::vector<CheckedPort>& subjects);
Findings check_hooks(const std::vector<CheckedPort>& subjects);
/// Empty on a host with no guarded access point.
Findings check_access_points(const std::vector<CheckedPort>& subjects,
                             const std::map<IfIndex, AccessPoint>& access_points);
/// A bridge that has addresses may be its guests' router itself.
Findings check_uplinks(const std::vector<CheckedPort>& subjects,
                       const std::set<std::string>& addressed_bridges);

/// Takes snmpd's configuration, with its includes.
Findings check_snmpd(std::string_view config, const std::string& file_name, const std::string& agentx,
                     bool listening);

}  // namespace savi::doctor
