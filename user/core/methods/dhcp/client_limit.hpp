// Limits the DHCP clients of a port that has max_macs, so that one MAC cannot empty a pool under invented
// hardware addresses or client identifiers.
#pragma once

#include "core/bindings/dormant_bindings.hpp"
#include "core/guests/new_ports.hpp"

namespace savi {

struct ClientLimitUses {
    const Policy& policy_;
    const Ports& ports_;
    const NewPorts& new_ports_;
    const BindingTable& table_;
    const DormantBindings& dormant_;
};

class ClientLimit : ClientLimitUses {
public:
    /// Firmware, boot loader, installer and system may each have an identifier. DHCPv6 counts IA options.
    static constexpr PerFamily<std::size_t> per_mac{4, 8};
    /// Up to twice the limit, a port gains one more client after this long, as when its guest is reinstalled.
    static constexpr Duration turnover = std::chrono::minutes(10);
    /// A server keeps a declined address out of its pool, so a decline counts as a client for this long.
    static constexpr Duration decline_memory = std::chrono::hours(1);

    explicit ClientLimit(const ClientLimitUses& uses) : ClientLimitUses(uses) {}

    /// Counts the message's clients, unless they would exceed the limit.
    bool admit(IfIndex port, const DhcpMessage& message, Time now);

private:
    using Client = std::array<ClientId, 2>;

    /// With the time at which each first asked.
    [[nodiscard]] std::map<Client, Time> clients_of(const Port& port, Family family) const;

    /// The clients that have asked lately, and may have no lease yet.
    ExpiringMap<std::tuple<IfIndex, Family, Client>, Time> asking_;
    std::uint64_t declines_ = 0;
};

}  // namespace savi
