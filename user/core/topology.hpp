// The engine's interface for what the kernel says of ports and of this host's addresses.
#pragma once

#include "core/model.hpp"

namespace savi {

class Topology : public Model {
public:
    using Model::Model;

    /// Adds or updates a port. Its bindings follow a new name, but not a move to another link.
    void put_port(const Port& port, Time now);
    void remove_port(IfIndex index, Time now);
    /// For a deleted interface. A bridge that is only no longer guarded keeps its prefixes and routers.
    void forget_link(IfIndex bridge) { parts_.facts.forget(bridge); }
    /// A new interface has this index and name, so it is no longer known to be a stopped guest's.
    void forget_index(IfIndex index, const std::string& name) {
        parts_.guest_tracker.forget_index(index, name);
    }
    /// The ports whose guests have changed, so that their policy must be resolved anew.
    std::set<IfIndex> take_ports_with_new_guests() {
        auto ports = parts_.guest_tracker.take_changed_ports();
        ports.merge(parts_.port_users.take_changed_ports());
        return ports;
    }
    /// For the notes on uplinks and access ports.
    PortNotes& edit_notes() { return parts_.notes; }
    void set_host_addresses(std::set<HostAddress> addresses);
    void set_host_prefixes(std::set<HostPrefix> prefixes);
    void set_host_gateway(const std::optional<HostAddress>& gateway);
    /// Those of both IP versions that are on guarded links, for their MACs.
    void set_gateways_on_links(std::set<Claim> gateways, Time now) {
        parts_.gateway_macs.set_host_gateways(std::move(gateways), now);
    }

private:
    void log_rename(IfIndex port, EventKind kind);
};

}  // namespace savi
