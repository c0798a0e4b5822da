// A lease belongs to its guest. It follows that to another port or another of its MACs, and wakes from
// dormancy, with no DHCP: a guest that has been restored or has failed over sends none.
#pragma once

#include "core/room_reclaimer.hpp"

namespace savi {

class LeaseMover {
public:
    /// What shows that a host has an address.
    enum class Sign : std::uint8_t { traffic, conflict_check };

    LeaseMover(Context& context, Arbiter& arbiter, Prober& prober, RoomReclaimer& room,
               const DormantBindings& dormant)
        : context_(context), arbiter_(arbiter), prober_(prober), room_(room), dormant_(dormant) {}

    /// False unless the address is in a lease that may be this host's.
    bool on_claim(const Anchor& from, const Claim& claim, Sign sign, Time now);
    [[nodiscard]] bool awaits(const Anchor& anchor, const Claim& claim) const;

private:
    /// With no port if it is dormant.
    [[nodiscard]] std::optional<Binding> lease_for(const Anchor& from, const Claim& claim) const;
    void ask_others(const Binding& lease, const Anchor& to, Time now);
    void move(Binding lease, const Anchor& to, Time now);
    void move_siblings(const Binding& lease, const Anchor& to, Time now);

    Context& context_;
    Arbiter& arbiter_;
    Prober& prober_;
    RoomReclaimer& room_;
    const DormantBindings& dormant_;
};

}  // namespace savi
