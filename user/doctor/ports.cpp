// The checks of interfaces.
#include <fmt/format.h>

#include <algorithm>

#include "doctor/diagnosis.hpp"
#include "util/text.hpp"

namespace savi::doctor {
namespace {

Findings or_else(Findings findings, std::string_view check, std::string all_is_well) {
    if (findings.empty()) findings.push_back({check, Level::ok, std::move(all_is_well), {}});
    return findings;
}

bool is_kind_of_uplink(const Interface& interface) {
    constexpr std::array<std::string_view, 8> kinds{"",      "bond",   "team",   "vlan",
                                                    "vxlan", "geneve", "gretap", "ip6gretap"};
    return std::ranges::find(kinds, interface.kind) != kinds.end() && !interface.name.starts_with("wl");
}

}  // namespace

std::string_view to_string(Level level) {
    constexpr std::array<std::string_view, 4> names{"ok", "note", "warning", "fault"};
    return names.at(std::to_underlying(level));
}

Findings check_offloads(const std::vector<CheckedPort>& ports) {
    Findings found;
    for (const auto& port : ports) {
        const auto name = printable(port.interface.name);
        const auto add = [&](Level level, std::string_view message, std::string remedy) {
            found.push_back({"offloads", level, name + " " + std::string(message), std::move(remedy)});
        };
        if (port.hook == Hook::xdp && !port.xdp_alone && port.interface.is_tap_or_veth())
            add(Level::warning,
                "runs XDP, which turns off segmentation offload on a virtual device and slows TCP",
                "Set daemon.hook to 'auto', and reload.");
        if (port.features.virtual_functions != 0)
            add(Level::warning,
                fmt::format("has {} virtual functions, whose frames the NIC forwards past savi",
                            port.features.virtual_functions),
                "Filter those guests on the switch, or move them to the bridge.");
        if (!port.is_guest_facing) continue;
        if (port.features.forwards_in_hardware && !port.bridge.empty())
            add(Level::warning, "is a port of a switch chip, which may forward its frames past savi",
                "Route the port, or isolate it with 'bridge link set dev " + name + " isolated on'.");
        if (port.features.strips_tags)
            add(Level::note,
                "strips VLAN tags in hardware, so savi moves it from XDP to tc if it carries any",
                "To stay on XDP, run 'ethtool -K " + name + " rxvlan off'.");
    }
    return or_else(std::move(found), "offloads", "none hides frames from savi or is slowed by it");
}

Findings check_hooks(const std::vector<CheckedPort>& ports) {
    Findings found;
    for (const auto& port : ports) {
        const auto name = printable(port.interface.name);
        const auto& features = port.features;
        const auto level = port.is_guest_facing && port.hook != Hook::xdp ? Level::fault : Level::note;
        if (features.other_xdp != ProgramId::none)
            found.push_back(
                {"hooks", level,
                 fmt::format(
                     "{} runs the XDP program {}, so savi uses tc and misses what that program redirects",
                     name, std::to_underlying(features.other_xdp)),
                 fmt::format("See 'bpftool net show dev {0}'. If it is not needed, run 'ip link set dev {0} "
                             "xdp off'.",
                             name)});
        for (const auto program : features.tcx_programs)
            found.push_back(
                {"hooks", level,
                 fmt::format("{} runs the tcx program {}, which can accept a frame before savi sees it", name,
                             std::to_underlying(program)),
                 "Restart savid, which then goes first, or stop the tool that attached it."});
        if (port.shares_qdisc && features.ingress_qdisc && features.other_xdp == ProgramId::none) continue;
        for (const auto& filter : features.earlier_filters)
            found.push_back(
                {"hooks", level,
                 fmt::format("{} has a tc filter ({}) that can accept a frame before savi sees it", name,
                             filter),
                 "See 'tc filter show dev " + name + " ingress'. Add it again with a priority above 8."});
        if (features.ingress_qdisc && !port.shares_qdisc)
            found.push_back({"hooks", Level::warning,
                             name + " has an 'ingress' qdisc, which leaves savi no egress hook",
                             "Run 'tc qdisc del dev " + name +
                                 " ingress', and add its filters again to the 'clsact' that savid makes."});
    }
    return or_else(std::move(found), "hooks", "no other program runs before savi's");
}

/// mac80211 forwards between the stations of one interface by itself. nl80211 does not tell whether that is
/// off.
Findings check_access_points(const std::vector<CheckedPort>& ports,
                             const std::map<IfIndex, AccessPoint>& access_points) {
    constexpr const char* remedy =
        "Set per_sta_vif=1 in hostapd's configuration, so that each station is a port.";
    Findings found;
    bool has_any = false;
    for (const auto& port : ports) {
        const auto access_point = access_points.find(port.interface.index);
        if (access_point == access_points.end() || !port.is_guest_facing) continue;
        has_any = true;
        const auto& [is_main, stations] = access_point->second;
        if (stations > (is_main ? 0 : 1))
            found.push_back(
                {"wifi", Level::warning,
                 fmt::format("the stations of {} share one port ({} now). Unless hostapd has ap_isolate=1, "
                             "frames between them bypass the bridge, and savi with it",
                             printable(port.interface.name), stations),
                 remedy});
    }
    if (!has_any) return found;
    const auto has_station = [](const auto& entry) { return entry.second.stations != 0; };
    if (std::ranges::none_of(access_points, has_station))
        return {{"wifi", Level::note,
                 "no station is connected, so nothing shows whether stations bypass the bridge", remedy}};
    return or_else(std::move(found), "wifi", "each station has a port of its own");
}

Findings check_uplinks(const std::vector<CheckedPort>& ports,
                       const std::set<std::string>& addressed_bridges) {
    std::map<std::string, bool> has_way_out;
    for (const auto& port : ports)
        if (!port.bridge.empty()) has_way_out[port.bridge] |= !port.is_guest_facing;

    Findings found;
    std::set<std::string> explained;
    for (const auto& port : ports) {
        const auto name = printable(port.interface.name);
        const auto add = [&](Level level, const std::string& evidence) {
            explained.insert(port.bridge);
            found.push_back({"uplink", level, fmt::format("{} is not trusted, but {}", name, evidence),
                             port.bridge.empty()
                                 ? "If it is an uplink, take it out of the [[port]] sections."
                                 : "If it is an uplink, add it to the bridge's 'trusted' list, or run "
                                   "'savictl port set " +
                                       name + " --trust true'."});
        };
        if (!port.is_guest_facing) continue;
        // Any guest can send router advertisements, and so can make this host take it for its gateway.
        const bool may_be_uplink =
            !port.bridge.empty() && !has_way_out.at(port.bridge) && is_kind_of_uplink(port.interface);
        if (port.gateway && (is_kind_of_uplink(port.interface) || !port.gateway->is_link_local()))
            add(Level::fault, "this host's gateway " + to_string(*port.gateway) + " is behind it");
        else if (may_be_uplink)
            add(Level::warning, port.acts_as_router
                                    ? "a DHCP server or router is behind it"
                                    : "it looks like the uplink of " + printable(port.bridge));
        else if (port.acts_as_router || port.gateway)
            found.push_back({"uplink", Level::warning,
                             "a host behind " + name + " acts as a DHCP server or router, as any guest could",
                             "Find out which, with 'savictl drops --port " + name +
                                 "'. Nothing shows that it is meant to be one."});
    }
    for (const auto& [bridge, way_out] : has_way_out)
        if (!way_out && !explained.contains(bridge) && !addressed_bridges.contains(bridge))
            found.push_back(
                {"uplink", Level::warning,
                 printable(bridge) + " has no trusted port and no address, so its guests can get no lease",
                 "Trust the port that leads to the router and the DHCP server."});
    return or_else(std::move(found), "uplink", "no untrusted port looks like an uplink");
}

}  // namespace savi::doctor
