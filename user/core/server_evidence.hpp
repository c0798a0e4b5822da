// What makes a packet the word of a server or a router. Nothing else may make, extend or weaken a binding.
//
// Which way it came  By a port with trust, or for DHCP with dhcp_trust. Or from this host, which means made
// by it, or
//                    passed on from such a port: what the host routes from anywhere else could be anybody's.
// Who sent it        A DHCP server's port. Any service on the trusted side may repeat a guest's bytes back to
// it, so
//                    another port counts only for a guest that has sent nothing but DHCP from its client
//                    port.
// What it answers    A request that savid has seen on that link, with the same transaction ID and client, and
// of a
//                    kind that this reply answers. In DHCPv6 it goes to the address that asked, and names its
//                    server. A reply that names no lease of its own counts only if nothing else was asked
//                    under that ID.
#pragma once

#include <variant>

#include "core/methods/dhcp_transactions.hpp"
#include "core/packet_meta.hpp"

namespace savi {

class ServerEvidence {
public:
    explicit ServerEvidence(const Context& context) : context_(context) {}

    [[nodiscard]] bool is_from_router(const PacketMeta& meta) const;
    /// Whether it came by a way that only a DHCP server's messages take.
    [[nodiscard]] bool came_from_server(const PacketMeta& meta, Family family) const;
    /// Whether a DHCP server has sent it, whoever it is for.
    [[nodiscard]] bool is_from_server(const PacketMeta& meta, Family family) const;
    [[nodiscard]] bool answers(const Exchange& exchange, const PacketMeta& meta, const Link& link,
                               const DhcpMessage& reply) const;
    /// Whether it is a server's answer to a leasequery. DataSnooping matches it to the query.
    [[nodiscard]] bool is_from_lease_server(const PacketMeta& meta) const;

    /// A guest has sent something other than DHCP from its client port.
    void note_stray_datagram(const Anchor& from, Family family, Time now);
    void advance(Time now) { strays_.erase_due(now); }

private:
    [[nodiscard]] bool may_be_echo(const Exchange& exchange, const PacketMeta& meta, const Link& link) const;

    const Context& context_;
    ExpiringMap<std::pair<IfIndex, Family>, std::monostate> strays_;
};

}  // namespace savi
