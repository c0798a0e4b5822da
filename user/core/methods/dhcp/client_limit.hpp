// Limits the DHCP clients of a guest's device, of a subscriber, and of any port that has max_macs, so that
// one guest cannot empty a pool under invented hardware addresses or client identifiers.
#pragma once

#include "core/guests/new_ports.hpp"
#include "core/methods/quota_reclaimer.hpp"
#include "core/model/packet_meta.hpp"

namespace savi {

struct ClientLimitUses {
    const Policy& policy_;
    const Ports& ports_;
    const NewPorts& new_ports_;
    const BindingTable& table_;
    const LinkFacts& facts_;
    const DormantBindings& dormant_;
    QuotaReclaimer& quota_;
};

class ClientLimit : ClientLimitUses {
public:
    /// Firmware, boot loader, installer and system may each have an identifier. DHCPv6 counts IA options.
    static constexpr PerFamily<std::size_t> per_mac{4, 8};
    /// Up to twice the limit, a port with max_macs gains one more client after this long, as when its guest
    /// is reinstalled.
    static constexpr Duration turnover = std::chrono::minutes(10);
    /// A server keeps a declined address out of its pool, so a decline counts as a client for this long.
    static constexpr Duration decline_memory = std::chrono::hours(1);
    /// A client counts for this long if savid cannot see the lease that it may get, as through a relay.
    static constexpr Duration unseen_lease_memory = std::chrono::days(1);

    explicit ClientLimit(const ClientLimitUses& uses) : ClientLimitUses(uses) {}

    [[nodiscard]] std::size_t limit_of(const Port& port, const Link& link, Family family) const;
    /// Counts the message's clients, unless they would exceed the limit.
    bool admit(const PacketMeta& meta, const Link& link, const DhcpMessage& message, Time now);
    /// Call before the release ends any binding.
    void on_release(const Anchor& from, const DhcpMessage& message);

private:
    using Client = std::array<ClientId, 2>;
    struct Counted {
        Time since;
        bool has_lease = false;
        /// Its host no longer answers, though the server still holds its lease.
        bool has_gone = false;
    };
    using Clients = std::map<Client, Counted>;

    [[nodiscard]] Clients clients_of(const Port& port, Vlan seen, Family family) const;
    [[nodiscard]] const Binding* lease_on(const Anchor& from, const Prefix& prefix) const;
    [[nodiscard]] std::set<Client> named_by(const Anchor& from, const DhcpMessage& message,
                                            const Clients& known);
    [[nodiscard]] std::size_t share_of(const Port& port, const Link& link, Family family) const;
    [[nodiscard]] bool has_room(const Port& port, const Link& link, Family family, const Clients& known,
                                std::size_t more, Time now) const;

    /// The clients that have asked lately and may have no binding, with the time at which each first asked.
    ExpiringMap<std::tuple<Subscriber, Family, Client>, Time> asking_;
    std::uint64_t declines_ = 0;
};

}  // namespace savi
