// Moves a lease with its guest to another port or MAC, and wakes a dormant lease. This needs no DHCP, since a
// guest that was restored or has failed over sends none.
#pragma once

#include "core/methods/quota_reclaimer.hpp"

namespace savi {

struct LeaseMoverUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    const GuestTable& guests_;
    Outbox& outbox_;
    const DormantBindings& dormant_;
    Arbiter& arbiter_;
    Prober& prober_;
    QuotaReclaimer& quota_;
};

class LeaseMover : LeaseMoverUses {
public:
    enum class Sign : std::uint8_t { traffic, conflict_check };

    explicit LeaseMover(const LeaseMoverUses& uses) : LeaseMoverUses(uses) {}

    /// False unless the address is in a lease that may be this host's.
    bool on_claim(const Anchor& from, const Claim& claim, Sign sign, Time now);
    [[nodiscard]] bool awaits(const Anchor& anchor, const Claim& claim) const;

private:
    /// A dormant lease is returned with no port.
    [[nodiscard]] std::optional<Binding> lease_for(const Anchor& from, const Claim& claim) const;
    void ask_others(const Binding& lease, const Anchor& to, Time now);
    void move(Binding lease, const Anchor& to, Time now);
    void move_siblings(const Binding& lease, const Anchor& to, Time now);
};

}  // namespace savi
