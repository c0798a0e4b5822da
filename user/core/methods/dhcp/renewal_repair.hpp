// Lets a DHCPv4 client renew from an unbound address, as after a long pause or if savid never saw the lease.
// Nothing from that address passes: savid only sends for the client what any guest may send from 0.0.0.0.
#pragma once

#include "core/probe/held_frames.hpp"
#include "util/expiring_map.hpp"

namespace savi {

enum class Addressing : std::uint8_t { broadcast, unicast };

struct RenewalRepairUses {
    const BindingTable& table_;
    Outbox& outbox_;
    HeldFrames& held_;
};

class RenewalRepair : RenewalRepairUses {
public:
    explicit RenewalRepair(const RenewalRepairUses& uses) : RenewalRepairUses(uses) {}

    /// Forwards the client's ARP request for the server as an ARP probe, which poisons no ARP cache.
    void on_arp_request(const HeldFrame& request, const IpAddress& target, Time now);
    /// Whether savid sent this ARP probe for the client, in which case it is no claim to the target.
    [[nodiscard]] bool has_asked(const Anchor& client, const IpAddress& target) const;
    /// Sends a renewal from an unbound address as a broadcast from 0.0.0.0.
    void rebroadcast(const HeldFrame& renewal, ByteView message, const Link& link, Time now);
    /// A renewal that has reached the servers.
    void on_renewal(const HeldFrame& renewal, ByteView message, const Claim& claim, Addressing addressing,
                    Time now);
    /// A reply that this host merely routed is not trusted, so rebroadcast to get one from the link's relay.
    void on_forwarded_answer(const Anchor& client, const Claim& claim);

    [[nodiscard]] bool awaits(const Anchor& anchor, const Claim& claim) const;
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return std::min(unbound_.next_due(), unicast_.next_sweep()); }

private:
    using Key = std::pair<Claim, Anchor>;
    struct Renewal {
        /// Holds no frame.
        HeldFrame sender;
        /// Emptied after the last attempt, as INIT-REBOOT.
        Bytes message;
    };

    ExpiringMap<Key, Renewal> unbound_;
    ExpiringMap<Key, Renewal> unicast_;
    ExpiringMap<std::pair<Anchor, IpAddress>, std::monostate> asked_;
};

}  // namespace savi
