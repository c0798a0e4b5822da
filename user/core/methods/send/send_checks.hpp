// Verifies and signs SEND messages, limited by token buckets for each port (RFC 7219 section 5.2).
#pragma once

#include "core/methods/send/replay_guard.hpp"
#include "core/model/outbox.hpp"
#include "core/model/policy.hpp"

namespace savi {

struct SendChecksUses {
    const Policy& policy_;
    const Ports& ports_;
    Outbox& outbox_;
};

class SendChecks : SendChecksUses {
public:
    /// Whether the port's token bucket has already been charged for a message.
    enum class Charge : std::uint8_t { due, paid };

    /// RSA operations. Each token bucket holds two seconds' worth.
    static constexpr int per_second_and_port = 20;
    static constexpr int per_second_in_all = 400;

    explicit SendChecks(const SendChecksUses& uses) : SendChecksUses(uses) {}

    void set_identity(send::Identity identity) { identity_ = std::move(identity); }
    [[nodiscard]] const std::optional<send::Identity>& identity() const { return identity_; }

    [[nodiscard]] bool is_own(const IpAddress& address) const {
        return identity_ && identity_->address == address;
    }

    /// These checks raise an alert for a message that fails.
    bool accepts_dad(const Anchor& from, const Claim& claim, const send::SignedMessage& message, Time seen);
    /// For an answer whose nonce shows it fresh. A probe prepays its first answer, so an empty token bucket
    /// cannot cost an owner its address.
    bool accepts_answer(const Anchor& from, const Claim& claim, const send::SignedMessage& message,
                        Charge charge, Time seen);
    /// The certified part of an advertisement, or all of it if there are no trust anchors.
    std::optional<RouterAdvertisement> vet(const Anchor& from, const Link& link,
                                           const RouterAdvertisement& advertisement, const NdPacket& packet,
                                           Time seen);

    /// A secured NUD_NSOL, charged to the port that caused it. Unset if the token bucket is empty.
    std::optional<Frame> probe(IfIndex payer, const Claim& claim, ByteView nonce, Time now);

    void advance(Time now);

private:
    /// Separate buckets, since many hosts share a trusted port and the claims of one must not starve others.
    enum class TokenBucket : std::uint8_t { claims, objections, routers };

    [[nodiscard]] TokenBucket bucket_to_verify(IfIndex port) const;
    bool spend(IfIndex port, TokenBucket bucket, Time now);
    bool refuse(AlertType type, const Anchor& from, const Prefix& about, std::string_view cause);

    std::optional<send::Identity> identity_;
    send::ReplayGuard replays_;
    /// When each token bucket is full again.
    std::map<std::pair<IfIndex, TokenBucket>, Time> due_;
    Time all_due_;
};

}  // namespace savi
