// Decides whether the DHCP servers may see a client's message that the datapath could not pass by itself.
// savid and the servers must never see different things, so a message is either sent on, and then learned
// from, or dropped.
#pragma once

#include "core/methods/dhcp_snooping.hpp"

namespace savi {

class ClientScreening {
public:
    /// Gets each message that may go on.
    using OnPassed = std::function<void(HeldFrame, Time now)>;

    ClientScreening(Context& context, Prober& prober, const DhcpSnooping& dhcp, const LeaseContests& contests)
        : context_(context), prober_(prober), dhcp_(dhcp), contests_(contests) {}

    void screen(HeldFrame held, const PacketMeta& meta, const Link& link, const DhcpMessage& message,
                ByteView payload, const OnPassed& on_passed, Time now);

private:
    /// The leases of other ports that a server could take for this client's.
    [[nodiscard]] std::vector<const Binding*> rivals_of(const Anchor& from, const DhcpMessage& message) const;
    [[nodiscard]] bool may_give_up(const Anchor& from, const Claim& claim, const DhcpMessage& message) const;
    [[nodiscard]] bool changes_nothing(const Binding& rival, const PacketMeta& meta, const Link& link,
                                       const DhcpMessage& message) const;
    [[nodiscard]] bool is_told_apart(const Binding& rival, const PacketMeta& meta, const Link& link,
                                     const DhcpMessage& message) const;
    void drop(HeldFrame held, DropReason reason, const Prefix& about);

    Context& context_;
    Prober& prober_;
    const DhcpSnooping& dhcp_;
    const LeaseContests& contests_;
};

}  // namespace savi
