// Screens the DHCP client messages that the datapath could not pass by itself. savid and the servers must see
// the same messages, so each is either forwarded and learned from, or dropped.
#pragma once

#include "core/methods/dhcp/client_limit.hpp"
#include "core/methods/dhcp/dhcp_snooping.hpp"

namespace savi {

struct ClientScreeningUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    Outbox& outbox_;
    Arbiter& arbiter_;
    Prober& prober_;
    const LeaseContests& contests_;
    const DhcpTransactions& transactions_;
    ClientLimit& limit_;
};

class ClientScreening : ClientScreeningUses {
public:
    using OnPassed = std::function<void(HeldFrame, Time now)>;

    explicit ClientScreening(const ClientScreeningUses& uses) : ClientScreeningUses(uses) {}

    void screen(HeldFrame held, const PacketMeta& meta, const Link& link, const DhcpMessage& message,
                ByteView payload, const OnPassed& on_passed, Time now);
    /// Whether the port has lately relayed without dhcp_relay.
    [[nodiscard]] bool has_relayed(IfIndex port) const { return unheard_relays_.find(port) != nullptr; }

private:
    /// The leases of other ports that a server could mistake for this client's.
    [[nodiscard]] std::vector<const Binding*> rivals_of(const Anchor& from, const DhcpMessage& message) const;
    [[nodiscard]] bool may_give_up(const Anchor& from, const Claim& claim, const DhcpMessage& message) const;
    [[nodiscard]] bool changes_nothing(const Binding& rival, const PacketMeta& meta, const Link& link,
                                       const DhcpMessage& message) const;
    [[nodiscard]] bool is_told_apart(const Binding& rival, const PacketMeta& meta, const Link& link,
                                     const DhcpMessage& message) const;
    void drop(HeldFrame held, DropReason reason, const Prefix& about);

    ExpiringMap<IfIndex, std::monostate> unheard_relays_;
};

}  // namespace savi
