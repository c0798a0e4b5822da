// SEND's costly work, which is to verify and to sign, within a budget for each port (RFC 7219 section 5.2).
#pragma once

#include "core/context.hpp"
#include "core/send/replay_guard.hpp"

namespace savi {

class SendChecks {
public:
    /// Whether the port's allowance of RSA operations has been charged for a message already.
    enum class Charge : std::uint8_t { due, paid };

    /// RSA operations. Each budget can save up two seconds' worth.
    static constexpr int per_second_and_port = 20;
    static constexpr int per_second_in_all = 400;

    explicit SendChecks(Context& context) : context_(context) {}

    void set_identity(send::Identity identity) { identity_ = std::move(identity); }
    [[nodiscard]] const std::optional<send::Identity>& identity() const { return identity_; }

    [[nodiscard]] bool is_own(const IpAddress& address) const {
        return identity_ && identity_->address == address;
    }

    /// Each reports a message that fails.
    bool accepts_dad(const Anchor& from, const Claim& claim, const send::SignedMessage& message, Time seen);
    /// For an answer with the right nonce, which shows that it is fresh. A probe pays for its first answer,
    /// so that a spent budget cannot cost an owner its address.
    bool accepts_answer(const Anchor& from, const Claim& claim, const send::SignedMessage& message,
                        Charge charge, Time seen);
    /// What may be believed of an advertisement. Without trust anchors, that is all of it.
    std::optional<RouterAdvertisement> vet(const Anchor& from, const Link& link,
                                           const RouterAdvertisement& advertisement, const NdPacket& packet,
                                           Time seen);

    /// A secured NUD_NSOL, charged to the port that caused it. Nothing if that is over its budget.
    std::optional<Frame> probe(IfIndex payer, const Claim& claim, ByteView nonce, Time now);

    void advance(Time now);

private:
    /// Many hosts share a trusted port, so there the claims of one must not use up what the others need.
    enum class Budget : std::uint8_t { claims, objections, routers };

    [[nodiscard]] Budget budget_to_verify(IfIndex port) const;
    bool spend(IfIndex port, Budget budget, Time now);
    bool refuse(AlertType type, const Anchor& from, const Prefix& about, std::string_view cause);

    Context& context_;
    std::optional<send::Identity> identity_;
    send::ReplayGuard replays_;
    /// When each budget is whole again.
    std::map<std::pair<IfIndex, Budget>, Time> due_;
    Time all_due_;
};

}  // namespace savi
