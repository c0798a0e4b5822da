// Answers DAD and ARP probes on behalf of guests. The datapath hides these from guests, since a host that
// hears one while configuring its address gives the address up.
#pragma once

#include "core/probe/prober.hpp"

namespace savi {

struct AddressDefenderUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    Outbox& outbox_;
    Prober& prober_;
};

class AddressDefender : AddressDefenderUses {
public:
    using OnSilence = std::function<void(const Binding& owner)>;

    explicit AddressDefender(const AddressDefenderUses& uses) : AddressDefenderUses(uses) {}

    /// Objects if an owner on another port answers a probe, as the owner would without the filter.
    void on_conflict_check(const Anchor& asker, const Claim& claim, Time now);
    /// Tells the asker that the address is taken. Only an answer in ARP needs the owner's MAC.
    void object(const Anchor& asker, const Claim& claim, const MacAddress& owner = {});

    /// An uplink may echo a guest's DAD (RFC 7527), which must not count as an upstream host's.
    void note_guest_check(const Anchor& from, const Claim& claim, Time until, Time now);
    bool is_echo(const Anchor& from, const Claim& claim, Time now);

    /// These two defend a guest that claimed the address first and cannot answer for it yet, and say whether
    /// there is one. Other hosts' guests hear savid's probes, and could otherwise take each new address.
    /// Another savid's probe gets an objection at once.
    bool defend_against_probe(const Anchor& asker, const Claim& claim, Time now);
    /// A host that hears an objection to its check gives the address up, so the guest must answer first.
    bool defend_against_check(const Anchor& asker, const Claim& claim, OnSilence on_silence, Time now);

private:
    const Binding* new_owner(const Anchor& asker, const Claim& claim, Time now);
    void ask_owners(const Anchor& asker, ProbeRequest request, OnSilence on_silence, Time now);

    /// For each running probe, the latest asker of each subscriber.
    std::map<Claim, std::map<Subscriber, Anchor>> askers_;
    ExpiringMap<std::pair<Claim, MacAddress>, Time> guest_checks_;
};

}  // namespace savi
