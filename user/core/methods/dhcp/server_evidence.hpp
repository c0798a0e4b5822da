// Decides whether a packet is from a server or a router. Nothing else may make, extend or weaken a binding.
// - Path: a port with trust (or dhcp_trust, for DHCP), or this host. The host must have made the packet or
//   forwarded it from such a port, since anything else that it routes could be forged.
// - Sender: the DHCP server UDP port. Any upstream service may echo what a guest sent, so another source port
//   counts only for a guest that has sent nothing but DHCP from its client port.
// - Request: seen on that link, with the same transaction ID and client, of a kind that the reply answers.
//   A DHCPv6 reply must go to the address that asked, and name its server. A reply with no lease of its own
//   counts only if nothing else was asked under that ID.
#pragma once

#include <variant>

#include "core/methods/dhcp/dhcp_transactions.hpp"
#include "core/model/packet_meta.hpp"

namespace savi {

struct ServerEvidenceUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
};

class ServerEvidence : ServerEvidenceUses {
public:
    explicit ServerEvidence(const ServerEvidenceUses& uses) : ServerEvidenceUses(uses) {}

    [[nodiscard]] bool is_from_router(const PacketMeta& meta) const;
    /// Whether the packet came by a path that is trusted for DHCP.
    [[nodiscard]] bool came_from_server(const PacketMeta& meta, Family family) const;
    /// The same, and from the DHCP server's UDP port.
    [[nodiscard]] bool is_from_server(const PacketMeta& meta, Family family) const;
    [[nodiscard]] bool answers(const Exchange& exchange, const PacketMeta& meta, const Link& link,
                               const DhcpMessage& reply) const;
    /// Whether the packet is from a leasequery server. DataSnooping matches it to the query.
    [[nodiscard]] bool is_from_lease_server(const PacketMeta& meta) const;

    /// A guest has sent something other than DHCP from its client port.
    void note_stray_datagram(const Anchor& from, Family family, Time now);
    void advance(Time now) { strays_.erase_due(now); }

private:
    [[nodiscard]] bool may_be_echo(const Exchange& exchange, const PacketMeta& meta, const Link& link) const;

    ExpiringMap<std::pair<IfIndex, Family>, std::monostate> strays_;
};

}  // namespace savi
