// FCFS SAVI: the state machine of RFC 6620 section 3.2.3. VP is a validating port, TP a trusted one, P the
// anchor that holds the address and P' a challenger. Every state but VALID lasts for one inquiry of the
// prober. IPv4 takes the same steps, with the ARP probe of RFC 5227 for DAD.
#pragma once

#include "core/address_defender.hpp"
#include "core/methods/dhcp_snooping.hpp"
#include "core/methods/group_reports.hpp"

namespace savi {

class FirstCome {
public:
    FirstCome(Context& context, Arbiter& arbiter, LinkFacts& facts, Prober& prober, AddressDefender& defender,
              RoomReclaimer& room, DhcpSnooping& dhcp, GroupReports& groups, const DormantBindings& dormant)
        : context_(context),
          arbiter_(arbiter),
          facts_(facts),
          prober_(prober),
          defender_(defender),
          room_(room),
          dhcp_(dhcp),
          groups_(groups),
          dormant_(dormant) {}

    /// Whether nothing but a rival of this method keeps the address from the anchor.
    [[nodiscard]] bool is_open_to(const Anchor& anchor, const Claim& claim, Time now) const;
    [[nodiscard]] bool awaits(const Anchor& anchor, const Claim& claim) const;

    /// VP_NS
    void on_dad(const Anchor& from, const Claim& claim, Time now);
    /// VP_DATA, and VP_NA of P': a frame that the datapath has refused for this address.
    void on_data(const Anchor& from, const Claim& claim, Time now);
    /// TP_NS
    void on_upstream_dad(const Anchor& from, const Claim& claim, Time now);
    /// Another savid asks for the address. Its probe reaches P by itself.
    void on_upstream_probe(const Anchor& from, const Claim& claim, const IpAddress& source, Time now);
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
    void enter_no_bind(const Binding& row);
    void hand_over(const Binding& row, const Claimant& claimant, Time now);

    Context& context_;
    Arbiter& arbiter_;
    LinkFacts& facts_;
    Prober& prober_;
    AddressDefender& defender_;
    RoomReclaimer& room_;
    DhcpSnooping& dhcp_;
    GroupReports& groups_;
    const DormantBindings& dormant_;
};

}  // namespace savi
