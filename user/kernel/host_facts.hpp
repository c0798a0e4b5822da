// Asks the kernel about this network namespace, and changes nothing.
#pragma once

#include "core/fdb_and_neighbours.hpp"
#include "kernel/interfaces.hpp"
#include "kernel/own_programs.hpp"

namespace savi {

Result<FdbAndNeighbours> read_fdb_and_neighbours();

/// The next hops of the default routes.
std::set<IpAddress> default_gateways();

/// The next hop of the default route for IPv4, with its interface. It costs one lookup, however many routes
/// there are.
std::optional<HostAddress> default_ipv4_gateway();

/// The MAC at the other end of a veth. Unset if that is a bridge's port, behind which any host may be.
std::optional<MacAddress> read_peer_mac(const Interface& veth);

/// The ID by which this namespace knows the network namespace in that file. Unset if it has none.
std::optional<NamespaceId> namespace_id_of(const std::string& file);

struct PortFeatures {
    /// Another's, and not savi's.
    ProgramId other_xdp = ProgramId::none;
    /// Those that run before savi's.
    std::vector<ProgramId> tcx_programs;
    /// What runs at tc ingress before savi's filter, or will once that is there.
    std::vector<std::string> earlier_filters;
    bool ingress_qdisc = false;
    bool strips_tags = false;
    /// It is a port of a switch chip, or of a NIC in switchdev mode.
    bool forwards_in_hardware = false;
    std::uint32_t virtual_functions = 0;
};

PortFeatures read_port_features(const Interface& interface, const OwnPrograms& own, bool uses_tcx);

/// Loads the programs as savid would, and attaches them in a network namespace that ends with the call.
Result<> try_datapath(bool use_tcx);

}  // namespace savi
