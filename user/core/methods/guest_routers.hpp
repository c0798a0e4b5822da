// The setting router_advertisements: screens what a guest announces, and learns its prefixes.
#pragma once

#include "core/bindings/forwarding_rules.hpp"

namespace savi {

struct GuestRoutersUses {
    const Ports& ports_;
    const BindingTable& table_;
    const GuestTable& guests_;
    const ForwardingRules& forwarding_;
    LinkFacts& facts_;
    Outbox& outbox_;
};

class GuestRouters : GuestRoutersUses {
public:
    explicit GuestRouters(const GuestRoutersUses& uses) : GuestRoutersUses(uses) {}

    /// Sends the held advertisement on, or drops it. It is null if a host would discard it.
    void screen(HeldFrame held, const Link& link, const RouterAdvertisement* advertisement, Time now);
    /// For one that has passed.
    void learn(const Port& port, const Link& link, const RouterAdvertisement& advertisement, Time now);
    /// Why the port's last advertisement was dropped, as a phrase that starts with a verb. Null if unknown.
    [[nodiscard]] const std::string* last_fault(IfIndex port) const { return faults_.find(port); }

private:
    /// These return an empty text if all is well.
    [[nodiscard]] std::string fault_of(const HeldFrame& held, const Link& link,
                                       const RouterAdvertisement& advertisement) const;
    [[nodiscard]] std::string fault_of(const Claim& announced, IfIndex port) const;
    [[nodiscard]] bool overlaps_other_guest(const Claim& announced, IfIndex port) const;

    ExpiringMap<IfIndex, std::string> faults_;
};

}  // namespace savi
