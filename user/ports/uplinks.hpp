// An uplink may return under another name, as after a new kernel or a replaced NIC. To validate it would cut
// the host and every guest off, so the NIC or tunnel that has taken its place is only monitored.
#pragma once

#include "config/settings.hpp"
#include "core/model/problems.hpp"
#include "core/topology.hpp"
#include "kernel/netlink/interfaces.hpp"

namespace savi {

class Uplinks {
public:
    Uplinks(const Settings& settings, Topology& topology, const Interfaces& interfaces)
        : settings_(settings), topology_(topology), interfaces_(interfaces) {}

    /// The missing uplink whose place the port has taken, or empty. A guest can bring neither about: its own
    /// port never qualifies, nor does one that was validated beside the uplink.
    [[nodiscard]] std::string replaced_by(const Port& port, const Interface& interface) const;
    /// Remembers the uplinks and the access ports. Call before the model has the change.
    void note(IfIndex index, const std::optional<Port>& port);
    /// A copy.
    [[nodiscard]] std::set<IfIndex> stand_ins() const { return stand_ins_; }
    /// By name or altname.
    [[nodiscard]] bool has_member(IfIndex bridge, const std::string& name) const;
    void add_to(Problems& problems) const;

private:
    [[nodiscard]] bool is_guests_name(const std::string& name) const;
    [[nodiscard]] bool is_trusted(const std::string& name, const Port& sibling) const;
    [[nodiscard]] bool was_access_port(const Port& port) const;
    [[nodiscard]] std::string never_seen_uplink(const Port& sibling) const;

    const Settings& settings_;
    Topology& topology_;
    const Interfaces& interfaces_;
    std::set<IfIndex> stand_ins_;
};

/// Whether the interface is of a kind that no guest can bring onto a bridge.
bool is_nic_or_tunnel(const Interface& interface);
/// Whether another member of the port's bridge is trusted, by the settings alone.
bool has_trusted_sibling(const Port& port, const Interfaces& interfaces, const Settings& settings);

}  // namespace savi
