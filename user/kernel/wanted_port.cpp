#include "kernel/wanted_port.hpp"

namespace savi {

bool is_in_open_vswitch(const Interface& interface, const Interfaces& interfaces) {
    if (const Interface* master = interfaces.find(interface.master)) return master->kind == "openvswitch";
    // The userspace datapath leaves no other trace than its own tap, and the flag that it sets on its
    // members.
    return interface.promiscuous && !interface.is_bridge() && interfaces.find("ovs-netdev") != nullptr;
}

std::optional<Port> wanted_port(const Interface& interface, const Interfaces& interfaces,
                                const Settings& settings) {
    const auto& config = settings.config;
    const Interface* segment = interface.is_bridge() ? &interface : interfaces.find(interface.master);
    Port port;
    if (interface.ethernet || interface.loopback) port.checks = config.checks_for(interface.name);
    if (segment != nullptr && segment->is_bridge() && config.find_bridge(segment->name) != nullptr) {
        port.role = segment == &interface ? Role::bridge : Role::member;
    } else {
        const bool routed = interface.ethernet && (segment == nullptr || segment->kind == "vrf") &&
                            config.names_routed_port(interface.name) &&
                            !is_in_open_vswitch(interface, interfaces);
        if (!routed && !port.checks.any()) return std::nullopt;
        port.role = routed ? Role::routed : Role::watched;
        segment = &interface;
    }
    // A bridge or bond sees all that this host exchanges through its members, and a device all of its VLANs.
    for (const auto wider : {interface.master, interface.lower})
        if (const Interface* other = interfaces.find(wider);
            other != nullptr && config.checks_for(other->name).udplite)
            port.checks.udplite_for_host = false;
    port.index = interface.index;
    port.name = interface.name;
    port.segment = segment->index;
    port.segment_name = segment->name;
    port.mac = interface.mac;
    port.up = interface.running && !interface.blocked;
    if (segment->filters_vlans)
        port.vlans = {interface.vlans.pvid, interface.vlans.ranges, segment->vlans.service_tags};
    settings.resolve(port).apply_to(port);
    return port;
}

}  // namespace savi
