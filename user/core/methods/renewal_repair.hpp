// Lets the renewal of a DHCPv4 client heal it, though its address is not bound: as after a long pause, or
// where savid never saw the lease. Nothing from that address is let through. savid only sends, in the
// client's name, what any guest may send from 0.0.0.0.
#pragma once

#include "core/context.hpp"

namespace savi {

enum class Addressing : std::uint8_t { broadcast, unicast };

class RenewalRepair {
public:
    explicit RenewalRepair(Context& context) : context_(context) {}

    /// The client must find the server before it can send to it. Its ARP request goes on as an ARP probe,
    /// whose answer tells it just as much, and which teaches nobody its address.
    void on_arp_request(const HeldFrame& request, const IpAddress& target, Time now);
    /// Whether the ARP probe is one of those, and so no claim of its target.
    [[nodiscard]] bool has_asked(const Anchor& client, const IpAddress& target) const;
    /// Sends a renewal from an unbound address as a broadcast from 0.0.0.0.
    void rebroadcast(const HeldFrame& renewal, ByteView message, const Link& link, Time now);
    /// A renewal that has reached the servers.
    void on_renewal(const HeldFrame& renewal, ByteView message, const Claim& claim, Addressing addressing,
                    Time now);
    /// An answer that this host has only routed is no evidence. One to a broadcast comes from the link's
    /// relay.
    void on_forwarded_answer(const Anchor& client, const Claim& claim);

    [[nodiscard]] bool awaits(const Anchor& anchor, const Claim& claim) const;
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return std::min(unbound_.next_due(), unicast_.next_sweep()); }

private:
    using Key = std::pair<Claim, Anchor>;
    struct Renewal {
        /// With no frame of its own.
        HeldFrame sender;
        /// Emptied once it has been asked in the last way.
        Bytes message;
    };

    Context& context_;
    ExpiringMap<Key, Renewal> unbound_;
    ExpiringMap<Key, Renewal> unicast_;
    ExpiringMap<std::pair<Anchor, IpAddress>, std::monostate> asked_;
};

}  // namespace savi
