// Puts the leases that servers have granted in force. Servers know a client only by what it says of itself,
// so a guest can obtain its neighbour's lease; and a Confirm is answered for any address on the link. Such a
// lease waits while the others are asked.
#pragma once

#include "core/room_reclaimer.hpp"

namespace savi {

class LeaseContests {
public:
    /// What speaks for a lease.
    enum class Proof : std::uint8_t { granted, confirmed };

    LeaseContests(Context& context, Arbiter& arbiter, Prober& prober, RoomReclaimer& room,
                  const DormantBindings& dormant)
        : context_(context), arbiter_(arbiter), prober_(prober), room_(room), dormant_(dormant) {}

    void propose(Binding candidate, Proof proof, Time now);
    /// The same for the new leases of one reply. Section 11.5 of RFC 7513: unless all fit, none is bound.
    void propose_together(std::vector<Binding> candidates, Time now);
    void withdraw(const Anchor& anchor, const Claim& claim);

    /// The lease in force.
    [[nodiscard]] const Binding* incumbent(const Claim& claim) const;
    /// The one that waits.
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
    [[nodiscard]] Time held_until(const Binding& candidate) const;
    void hold_back(const Binding& candidate, Time now);
    void extend(const Binding& owner, Binding candidate);
    void decide(const Claim& claim, const Answer& answer, Time now);

    Context& context_;
    Arbiter& arbiter_;
    Prober& prober_;
    RoomReclaimer& room_;
    const DormantBindings& dormant_;
    std::map<Claim, Contest> contests_;
    /// Leases that wait until a dormant one no longer holds their address.
    ExpiringMap<Claim, Binding> deferred_;
    ExpiringMap<std::pair<Claim, Anchor>, std::monostate> held_back_;
};

}  // namespace savi
