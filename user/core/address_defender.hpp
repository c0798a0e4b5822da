// Answers DAD and ARP probes for the guests. The datapath shows them none, since one that comes while a host
// is configuring its address makes it give that up.
#pragma once

#include "core/prober.hpp"

namespace savi {

class AddressDefender {
public:
    AddressDefender(Context& context, Prober& prober) : context_(context), prober_(prober) {}

    /// Objects if an owner on another port answers for the address, as that would itself without the filter.
    void on_conflict_check(const Anchor& asker, const Claim& claim, Time now);
    /// Tells the asker that the address is taken. Only an answer in ARP needs the owner's MAC.
    void object(const Anchor& asker, const Claim& claim, const MacAddress& owner = {});

    /// An uplink may send a guest's DAD back (RFC 7527). That says nothing of the hosts beyond it.
    void note_guest_check(const Anchor& from, const Claim& claim, Time now);
    bool is_echo(const Anchor& from, const Claim& claim, Time now);

private:
    Context& context_;
    Prober& prober_;
    /// For each running inquiry, the latest asker of each port.
    std::map<Claim, std::map<IfIndex, Anchor>> askers_;
    ExpiringMap<std::pair<Claim, MacAddress>, std::monostate> guest_checks_;
};

}  // namespace savi
