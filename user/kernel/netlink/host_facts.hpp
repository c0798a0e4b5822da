// Read-only netlink queries about this network namespace.
#pragma once

#include "core/model/fdb_and_neighbours.hpp"
#include "kernel/netlink/interfaces.hpp"

namespace savi {

Result<FdbAndNeighbours> read_fdb_and_neighbours();

/// The next hops of the default routes.
std::set<IpAddress> default_gateways();

/// The default gateway and its interface. One route lookup, with no dump.
std::optional<HostAddress> default_gateway(Family family);

/// The MAC of a veth's peer. Unset if the peer is a bridge port, which may have any host behind it.
std::optional<MacAddress> read_peer_mac(const Interface& veth);

/// The netnsid of the network namespace that the file refers to. Unset if none is assigned.
std::optional<NamespaceId> namespace_id_of(const std::string& file);

}  // namespace savi
