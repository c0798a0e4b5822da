// FCFS SAVI: the state machine of RFC 6620 section 3.2.3. VP is a validating port, TP a trusted one, P the
// anchor that holds the address and P' a challenger.
#pragma once

#include "savi/dhcp_snooping.hpp"
#include "savi/group_reports.hpp"

namespace savi {

class FirstCome {
public:
    /// Section 4.1: the limits on frames that wait for their source to be verified.
    static constexpr std::size_t held_frames_per_address = 8;
    static constexpr std::size_t held_bytes_per_port = 32768;

    FirstCome(Context& context, Arbiter& arbiter, LinkFacts& facts, DhcpSnooping& dhcp, GroupReports& groups)
        : context_(context), arbiter_(arbiter), facts_(facts), dhcp_(dhcp), groups_(groups) {}

    /// Whether nothing but a rival of this method keeps the address from the anchor.
    [[nodiscard]] bool is_open_to(const Anchor& anchor, const Claim& claim, Time now) const;

    /// VP_NS
    void on_dad(const Anchor& from, const Link& link, const DadSolicitation& dad, Time now);
    /// VP_DATA, from a source that the datapath refused. The frame, if given, is sent on once it is verified.
    void on_data(const Anchor& from, const Claim& claim, std::optional<Frame> frame, Time now);
    /// VP_NA
    void on_advertisement(const Anchor& from, const Claim& claim, Time now);
    /// TP_NS
    void on_inner_dad(const Anchor& from, const Link& link, const DadSolicitation& dad, Time now);
    /// TP_NA
    void on_inner_advertisement(const Claim& claim);
    /// TimeOut
    void expire(Binding row, Time now);

    void advance(Time now);
    [[nodiscard]] Time next_due() const { return tests_.next_due(); }

private:
    /// What goes with TENTATIVE and the two TESTING states.
    struct Test {
        /// P in TENTATIVE, P' in TESTING_VP.
        std::optional<Anchor> claimant;
        /// The solicitation to send after T_WAIT.
        std::optional<Frame> repeat;
        std::vector<Frame> held;
    };

    [[nodiscard]] const Binding* find(const Claim& claim) const;
    [[nodiscard]] bool holds_otherwise(const Anchor& anchor, const Claim& claim) const;
    bool may_claim(const Anchor& from, const Claim& claim, bool by_dad, Time now);
    [[nodiscard]] bool is_reserved_here(const Claim& claim) const;
    [[nodiscard]] Frame probe_for(const Claim& claim) const;

    void enter_tentative(const Anchor& anchor, const Claim& claim, const Frame& repeat, Time now);
    void enter_testing(Binding row, State state, std::optional<Anchor> challenger, Time now);
    void enter_valid(Binding row, Time now);
    void enter_no_bind(const Binding& row);
    void switch_test(Binding row, State state, std::optional<Anchor> challenger);
    void hand_over(const Binding& row, const Anchor& claimant, Time now);

    void hold(const Claim& claim, const Anchor& from, std::optional<Frame> frame);
    std::vector<Frame> take_held(Test& test);
    void end_test(const Claim& claim);

    Context& context_;
    Arbiter& arbiter_;
    LinkFacts& facts_;
    DhcpSnooping& dhcp_;
    GroupReports& groups_;
    ExpiringMap<Claim, Test> tests_;
    std::map<IfIndex, std::size_t> held_bytes_;
};

}  // namespace savi
