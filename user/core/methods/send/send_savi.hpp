// SEND SAVI: the state machine of RFC 7219 section 3.3.2. VP is the anchor that holds the address, VP' a
// challenger, and TP a trusted port.
#pragma once

#include "core/bindings/arbiter.hpp"
#include "core/methods/fcfs/group_reports.hpp"
#include "core/methods/send/send_checks.hpp"
#include "core/probe/prober.hpp"

namespace savi {

struct SeenDad {
    Anchor from;
    Claim claim;
    NdPacket packet;
};

struct SendSaviUses {
    const Policy& policy_;
    const Ports& ports_;
    const BindingTable& table_;
    Outbox& outbox_;
    LinkFacts& facts_;
    Arbiter& arbiter_;
    const Prober& prober_;
    GroupReports& groups_;
    SendChecks& checks_;
};

class SendSavi : SendSaviUses {
public:
    explicit SendSavi(const SendSaviUses& uses) : SendSaviUses(uses) {}

    /// VP_DAD_NSOL. False for unsigned DAD, which is left to first-come binding.
    bool on_dad(const SeenDad& dad, Time now);
    /// TP_DAD_NSOL
    void on_upstream_dad(const SeenDad& dad, Time now);
    /// VP_NUD_NADV
    void on_advertisement(const Anchor& from, const Claim& claim, const NdPacket& packet, Time now);
    /// TP_DAD_NADV
    void on_inner_advertisement(const Anchor& from, const Claim& claim, const NdPacket& packet, Time now);
    /// Any other packet, from a source that the datapath refused.
    void on_data(const Anchor& from, const Claim& claim, Time now);
    void expire(Binding row, Time now);

    void advance(Time now);
    [[nodiscard]] Time next_due() const { return tests_.next_due(); }

private:
    /// Whether a host has shown by a signature that the address is its own.
    enum class Proof : std::uint8_t { none, signature };

    /// Data for every state but VALID.
    struct Test {
        /// From the DAD in TENTATIVE_DAD, and otherwise from savid's probe.
        Bytes nonce;
        /// The probe, to send again after T_WAIT.
        std::optional<Frame> repeat;
        SendChecks::Charge answer_charge = SendChecks::Charge::due;
        /// VP', and whether it has shown that it has the key.
        std::optional<Anchor> challenger;
        bool proven = false;
    };

    [[nodiscard]] const Binding* find(const Claim& claim) const;
    bool may_claim(const Binding& candidate, Proof proof, Time now);
    void forward(const SeenDad& dad, const Anchor& to);
    void enter_tentative_dad(Binding row, const Bytes& nonce, Time now);
    /// Sends a probe and enters `state`. False, with nothing changed, if the payer has no tokens.
    bool enter_probing(Binding row, State state, IfIndex payer, Time now);
    void challenge(Binding row, const Anchor& challenger, Proof proof, Time now);
    void enter_valid(Binding row, Time now);
    void enter_no_bind(const Binding& row);

    ExpiringMap<Claim, Test> tests_;
    /// Probes that have fallen due since the last advance().
    int routine_probes_ = 0;
};

}  // namespace savi
