// DHCP snooping (RFC 7513 section 6), with prefix delegation, DHCPv4 rapid commit and BOOTP.
#pragma once

#include "core/methods/dhcp/lease_contests.hpp"
#include "core/methods/dhcp/server_evidence.hpp"

namespace savi {

struct DhcpSnoopingUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    LinkFacts& facts_;
    DormantBindings& dormant_;
    Arbiter& arbiter_;
    const ServerEvidence& evidence_;
    Prober& prober_;
    LeaseContests& contests_;
    DhcpTransactions& transactions_;
};

class DhcpSnooping : DhcpSnoopingUses {
public:
    explicit DhcpSnooping(const DhcpSnoopingUses& uses) : DhcpSnoopingUses(uses) {}

    /// Whether the port's leases of that IP version become bindings.
    [[nodiscard]] bool snoops(IfIndex port, Family family) const;
    /// A message that has reached the servers, perhaps while savid was down.
    void on_client(const PacketMeta& meta, const Link& link, const DhcpMessage& message);
    void on_server(const PacketMeta& meta, const Link& link, const DhcpMessage& message, Time now);
    /// EVE_ENTRY_EXPIRE
    void expire(Binding row, Time now);

    /// Whether the anchor's lease of the address has ended. While it keeps using the address, it must not
    /// regain it as self-assigned, or by a request of savid's.
    [[nodiscard]] bool has_lost(const Claim& claim, const Anchor& anchor) const;
    void note_clinging(const Claim& claim, Time now);

    void advance(Time now) { ended_.advance(now); }
    [[nodiscard]] Time next_due() const { return ended_.next_due(); }

private:
    template <class Applies>
    void mark_maybe_released(const std::vector<ClientId>& identities, IfIndex port, Applies applies);
    void on_refusal(const Exchange& exchange, const DhcpMessage& reply);
    [[nodiscard]] std::optional<Binding> lease_of(const Exchange& exchange, const Link& link,
                                                  const DhcpMessage& reply, const Lease& lease,
                                                  Time seen) const;
    void grant_all(const Exchange& exchange, const Link& link, const DhcpMessage& reply, Time seen, Time now);
    void end_lease(const Anchor& anchor, const Claim& claim, Time now);
    void end(const Binding& row, Time now);

    FormerOwners ended_;
};

}  // namespace savi
