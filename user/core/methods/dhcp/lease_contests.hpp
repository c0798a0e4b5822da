// Puts granted leases in force. A guest can obtain its neighbour's lease by forging its identity, and servers
// confirm any on-link address, so a contested or confirmed lease waits for a probe.
#pragma once

#include "core/methods/quota_reclaimer.hpp"

namespace savi {

struct LeaseContestsUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    Outbox& outbox_;
    const DormantBindings& dormant_;
    Arbiter& arbiter_;
    Prober& prober_;
    QuotaReclaimer& quota_;
};

class LeaseContests : LeaseContestsUses {
public:
    enum class Proof : std::uint8_t { granted, confirmed };

    explicit LeaseContests(const LeaseContestsUses& uses) : LeaseContestsUses(uses) {}

    void propose(Binding candidate, Proof proof, Time now);
    /// The same for the new leases of one reply. Section 11.5 of RFC 7513: unless all fit, none is bound.
    void propose_together(std::vector<Binding> candidates, Time now);
    void withdraw(const Anchor& anchor, const Claim& claim);

    [[nodiscard]] const Binding* incumbent(const Claim& claim) const;
    /// The lease that waits for a probe.
    [[nodiscard]] const Binding* candidate(const Claim& claim) const;
    /// Whether a server has lately given the address to this anchor, and savid has not bound it.
    [[nodiscard]] bool was_held_back(const Anchor& anchor, const Claim& claim) const;

    void advance(Time now);
    [[nodiscard]] Time next_due() const { return std::min(deferred_.next_due(), held_back_.next_sweep()); }

private:
    struct Contest {
        Binding candidate;
        Proof proof = Proof::granted;
    };

    [[nodiscard]] Refusal judge(const Binding& candidate, Proof proof) const;
    [[nodiscard]] bool may_object(const Binding& owner, const Binding& candidate, Proof proof,
                                  Time now) const;
    [[nodiscard]] Time held_until(const Binding& candidate, Time now) const;
    void hold_back(const Binding& candidate, Time now);
    void extend(const Binding& owner, Binding candidate);
    void decide(const Claim& claim, const Answer& answer, Time now);

    std::map<Claim, Contest> contests_;
    /// Leases whose address is still held by a dormant lease.
    ExpiringMap<Claim, Binding> deferred_;
    ExpiringMap<std::pair<Claim, Anchor>, std::monostate> held_back_;
};

}  // namespace savi
