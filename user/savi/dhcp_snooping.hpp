// The DHCP snooping process of RFC 7513 section 6, with prefix delegation and DHCPv4 rapid commit.
#pragma once

#include "savi/arbiter.hpp"
#include "savi/dhcp_transactions.hpp"

namespace savi {

class DhcpSnooping {
public:
    DhcpSnooping(Context& context, Arbiter& arbiter)
        : context_(context), arbiter_(arbiter), transactions_(context) {}

    /// `seen` is when the message went by. It is earlier than `now` for one that waited while savid was down.
    void on_client(const Anchor& anchor, const Link& link, const DhcpMessage& message, Time seen);
    void on_server(const Link& link, const DhcpMessage& message, Time seen, Time now);
    /// A host inside the perimeter has answered DAD for the address.
    void on_inner_advertisement(const Claim& claim);
    /// A lease that a leasequery has found.
    void adopt(const Binding& lease, Time now) { propose(lease, false, now); }
    /// EVE_ENTRY_EXPIRE
    void expire(const Binding& row, Time now);

    /// Whether the anchor goes on with an address whose lease has ended. It must not get that back as a
    /// self-assigned one, for as long as it keeps trying.
    bool clings_to_ended_lease(const Claim& claim, const Anchor& anchor, Time now);

    DhcpTransactions& transactions() { return transactions_; }
    void advance(Time now);
    [[nodiscard]] Time next_due() const;

private:
    /// A lease that waits while others are asked. Servers know a client only by what it says of itself, so a
    /// guest can obtain its neighbour's lease; and a Confirm is answered for any address on the link.
    struct Contest {
        Binding candidate;
        bool confirmed_only = false;
        /// The incumbent's bindings that will show an answer.
        std::vector<BindingKey> witnesses;
        Time deadline;
    };

    void grant_all(const PendingRequest& request, const Link& link, const DhcpMessage& reply, Time seen,
                   Time now);
    void propose(Binding candidate, bool confirmed_only, Time now);
    [[nodiscard]] Refusal judge(const Binding& candidate, bool confirmed_only) const;
    [[nodiscard]] const Binding* incumbent(const Claim& claim) const;
    [[nodiscard]] std::vector<BindingKey> witnesses_of(const Binding& owner) const;
    void probe(const Contest& contest);
    void decide(const Contest& contest, Time now);
    void end_lease(const Anchor& anchor, const Claim& claim, Time now);

    Context& context_;
    Arbiter& arbiter_;
    DhcpTransactions transactions_;
    ExpiringMap<Claim, Contest> contests_;
    ExpiringMap<Claim, MacAddress> ended_;
};

}  // namespace savi
