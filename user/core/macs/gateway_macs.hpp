// Finds the MACs of this host's gateways and of the routers that leases name. An anycast gateway may never
// send from its MAC, so the datapath would give that to the first guest that does.
#pragma once

#include "core/macs/mac_owners.hpp"
#include "core/probe/prober.hpp"

namespace savi {

struct GatewayMacsUses {
    const Ports& ports_;
    const BindingTable& table_;
    const LinkFacts& facts_;
    const MacTable& macs_;
    Effects& effects_;
    Prober& prober_;
    MacOwners& mac_owners_;
};

class GatewayMacs : GatewayMacsUses {
public:
    static constexpr Duration probe_interval = std::chrono::minutes(5);

    explicit GatewayMacs(const GatewayMacsUses& uses) : GatewayMacsUses(uses) {}

    void set_host_gateways(std::set<Claim> gateways, Time now);
    /// The claim may have become a router's.
    void note(const Claim& claim, Time now);
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return due_.next_due(); }

private:
    [[nodiscard]] bool is_gateway(const Claim& claim) const;
    void on_answer(const Claim& claim, const Answer& answer, Time now);

    std::set<Claim> host_gateways_;
    ExpiringMap<Claim, std::monostate> due_;
};

}  // namespace savi
