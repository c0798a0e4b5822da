// The DHCP snooping process of RFC 7513 section 6, with prefix delegation, DHCPv4 rapid commit and BOOTP. It
// keeps savid's view of each lease in step with the server's.
#pragma once

#include "core/methods/lease_contests.hpp"
#include "core/server_evidence.hpp"

namespace savi {

class DhcpSnooping {
public:
    DhcpSnooping(Context& context, Arbiter& arbiter, LinkFacts& facts, Prober& prober,
                 const ServerEvidence& evidence, LeaseContests& contests, DormantBindings& dormant)
        : context_(context),
          arbiter_(arbiter),
          facts_(facts),
          prober_(prober),
          evidence_(evidence),
          contests_(contests),
          dormant_(dormant),
          transactions_(context) {}

    /// Whether the port's leases of that IP version become bindings.
    [[nodiscard]] bool snoops(IfIndex port, Family family) const;
    /// A message that has reached the servers. It was seen earlier than `now` if it waited while savid was
    /// down.
    void on_client(const PacketMeta& meta, const Link& link, const DhcpMessage& message);
    void on_server(const PacketMeta& meta, const Link& link, const DhcpMessage& message, Time now);
    /// EVE_ENTRY_EXPIRE
    void expire(Binding row, Time now);

    /// Whether the anchor goes on with an address whose lease has ended. It must not get that back as a
    /// self-assigned one, for as long as it keeps trying.
    [[nodiscard]] bool has_lost(const Claim& claim, const Anchor& anchor) const;
    void note_clinging(const Claim& claim, Time now);

    DhcpTransactions& transactions() { return transactions_; }
    [[nodiscard]] const DhcpTransactions& transactions() const { return transactions_; }
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return std::min(transactions_.next_due(), ended_.next_due()); }

private:
    template <class Applies>
    void doubt(const std::vector<ClientId>& identities, IfIndex port, Applies applies);
    void on_refusal(const Exchange& exchange, const DhcpMessage& reply);
    [[nodiscard]] std::optional<Binding> lease_of(const Exchange& exchange, const Link& link,
                                                  const DhcpMessage& reply, const Lease& lease,
                                                  Time seen) const;
    void grant_all(const Exchange& exchange, const Link& link, const DhcpMessage& reply, Time seen, Time now);
    void end_lease(const Anchor& anchor, const Claim& claim, Time now);
    void end(const Binding& row, Time now);

    Context& context_;
    Arbiter& arbiter_;
    LinkFacts& facts_;
    Prober& prober_;
    const ServerEvidence& evidence_;
    LeaseContests& contests_;
    DormantBindings& dormant_;
    DhcpTransactions transactions_;
    FormerOwners ended_;
};

}  // namespace savi
