// FCFS SAVI: the state machine of RFC 6620 section 3.2.3. VP is a validating port, TP a trusted port, P the
// anchor that holds the address and P' a challenger. Every state but VALID lasts for one probe. IPv4 takes
// the same steps, with the ARP probe of RFC 5227 for DAD.
#pragma once

#include "core/methods/dhcp/dhcp_snooping.hpp"
#include "core/methods/fcfs/group_reports.hpp"
#include "core/probe/address_defender.hpp"

namespace savi {

struct FirstComeUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    Outbox& outbox_;
    LinkFacts& facts_;
    const DormantBindings& dormant_;
    Arbiter& arbiter_;
    Prober& prober_;
    AddressDefender& defender_;
    QuotaReclaimer& quota_;
    DhcpSnooping& dhcp_;
    GroupReports& groups_;
};

class FirstCome : FirstComeUses {
public:
    explicit FirstCome(const FirstComeUses& uses) : FirstComeUses(uses) {}

    /// Whether the anchor may claim the address, apart from first-come rivals.
    [[nodiscard]] bool is_open_to(const Anchor& anchor, const Claim& claim, Time now) const;
    [[nodiscard]] bool awaits(const Anchor& anchor, const Claim& claim) const;

    /// VP_NS
    void on_dad(const Anchor& from, const Claim& claim, Time now);
    /// VP_DATA, and VP_NA of P': a frame that the datapath has refused for this address.
    void on_data(const Anchor& from, const Claim& claim, Time now);
    /// TP_NS
    void on_upstream_dad(const Anchor& from, const Claim& claim, Time now);
    /// Another savid probes for the address. The bridge delivers that probe to P.
    void on_upstream_probe(const Anchor& from, const Claim& claim, Time now);
    /// An upstream host wants the address, and the guest that has just claimed it does not answer for it.
    void on_silent_claimant(const Binding& asked);
    /// TimeOut
    void expire(Binding row, Time now);

private:
    enum class Trigger : std::uint8_t { dad, data };
    /// P in TENTATIVE, P' in TESTING_VP.
    struct Claimant {
        Anchor anchor;
        Trigger trigger = Trigger::data;
    };

    [[nodiscard]] const Binding* find(const Claim& claim) const;
    [[nodiscard]] bool is_on_link(const Claim& claim) const;
    [[nodiscard]] bool is_reserved_here(const Claim& claim) const;
    [[nodiscard]] bool was_prompt(const Claim& claim) const;
    bool may_claim(const Claimant& claimant, const Claim& claim, Time now);
    void on_claim(const Claimant& claimant, const Claim& claim, Time now);

    void enter_testing(Binding row, State state, std::optional<Claimant> claimant, Time now);
    void on_answer(const Claim& claim, const std::optional<Claimant>& claimant, const Answer& answer,
                   Time now);
    void on_silence(Binding row, Time now);
    void enter_no_bind(const Binding& row);
    void hand_over(const Binding& row, const Claimant& claimant, Time now);
};

}  // namespace savi
