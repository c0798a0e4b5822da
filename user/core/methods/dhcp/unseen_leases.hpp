// Recovers a lease that savid never saw, as at its first start or after a migration. If a guest answers for
// an unbound address and nobody else does, savid asks the servers as a rebooting client would. The reply is
// then snooped like any other.
#pragma once

#include "core/methods/dhcp/dhcp_snooping.hpp"

namespace savi {

struct UnseenLeasesUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    Outbox& outbox_;
    const LinkFacts& facts_;
    const DormantBindings& dormant_;
    const Arbiter& arbiter_;
    Prober& prober_;
    DhcpSnooping& dhcp_;
};

class UnseenLeases : UnseenLeasesUses {
public:
    /// The pause before an address is tried again doubles from the first to the longest.
    static constexpr Duration first_pause = std::chrono::seconds(2);
    static constexpr Duration longest_pause = std::chrono::minutes(10);
    /// Addresses that are being tried or are pausing, for each port and IP version.
    static constexpr std::size_t most_per_port = 64;

    explicit UnseenLeases(const UnseenLeasesUses& uses) : UnseenLeasesUses(uses) {}

    void on_unbound(const Anchor& from, const Claim& claim, Time now);

private:
    struct Key {
        Subscriber subscriber;
        Family family = Family::ipv4;
        Claim claim;
        MacAddress mac;

        auto operator<=>(const Key&) const = default;
    };
    struct Attempts {
        Time next;
        Duration pause = first_pause;
        std::uint32_t requests = 0;
    };

    [[nodiscard]] Key key_of(const Anchor& from, const Claim& claim) const {
        return {ports_.subscriber_of(from), claim.prefix.family(), claim, from.mac};
    }
    [[nodiscard]] bool may_be_leased(const Binding& candidate) const;
    bool has_room(const Key& key);
    void ask_others(const Binding& candidate, Time now);
    void ask_servers(const Binding& candidate, Time now);

    ExpiringMap<Key, Attempts> attempts_;
};

}  // namespace savi
