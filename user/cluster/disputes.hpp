// Acts on the verdicts on this host's claims: probes, defends, and gives up what is lost.
#pragma once

#include "cluster/messages.hpp"
#include "cluster/own_claims.hpp"
#include "cluster/verdict.hpp"

namespace savi::cluster {

/// Asks behind the trusted ports for the guest of a rival's claim, at the addresses that the view has of it.
void ask_for_guest(OtherHosts& model, const OwnClaim& own, const View& view, const Record& rival,
                   OtherHosts::OnAnswer done, Time now);

class Disputes {
public:
    /// A lost claim is blocked for so long after its rival has last been found, so a host that is cut off
    /// from etcd is soon alone again.
    static constexpr Duration block_time = std::chrono::seconds(10);
    /// A guest that still wants a learned address or a MAC claims it again after this.
    static constexpr Duration longest_block = std::chrono::minutes(10);
    static constexpr std::size_t most_blocks_per_port = 64;

    struct Block {
        OwnClaim claim;
        std::string winner;
        Time since;
        bool winner_is_stated = false;
    };
    /// Is told of each claim that has been blocked or unblocked.
    using OnChange = std::function<void(const ClaimId&)>;

    Disputes(OtherHosts& model, Send send, OnChange on_change)
        : model_(model), send_(std::move(send)), on_change_(std::move(on_change)) {}

    void take(const OwnClaim& own, const View& view, Time now);
    /// The model no longer has the claim.
    void forget(const ClaimId& id) { open_.erase(id); }
    void unblock(ClaimId id, Time now);
    void end_all(Time now);
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return blocks_.next_due(); }

    [[nodiscard]] const ExpiringMap<ClaimId, Block>& blocks() const { return blocks_; }
    [[nodiscard]] std::uint64_t won() const { return won_; }
    [[nodiscard]] std::uint64_t lost() const { return lost_; }

private:
    struct Dispute {
        OwnClaim own;
        View view;
        /// The rivals that have been counted as beaten.
        std::set<Revision> beaten;
    };
    /// Runs with the latest of what is known, if the claim and its rival are still there.
    using Step = void (Disputes::*)(Dispute&, const Stored& rival, bool answered, Time now);

    [[nodiscard]] bool may_probe(const ClaimId& id, const Stored& rival, Time now);
    OtherHosts::OnAnswer then(const ClaimId& id, const Stored& rival, Step step);
    void ask_owner(const Dispute& dispute, const Stored& rival, Time now);
    void ask_upstream(const Dispute& dispute, const Stored& rival, Time now);
    void on_owner_answer(Dispute& dispute, const Stored& rival, bool answered, Time now);
    void on_upstream_answer(Dispute& dispute, const Stored& rival, bool answered, Time now);
    void win(Dispute& dispute, const Stored& rival, Time now);
    void lose(OwnClaim own, const Record& winner, Time now);
    /// Nothing stands against the claim any more.
    void reinstate(const ClaimId& id, Time now);
    void note_loss(const Record& own, const std::string& winner, Time now);
    [[nodiscard]] bool may_log(Time now);

    OtherHosts& model_;
    Send send_;
    OnChange on_change_;
    std::map<ClaimId, Dispute> open_;
    ExpiringMap<ClaimId, Block> blocks_;
    std::multiset<IfIndex> blocked_ports_;
    ExpiringMap<std::pair<ClaimId, Revision>, std::monostate> probed_;
    Time log_due_;
    std::uint64_t won_ = 0;
    std::uint64_t lost_ = 0;
};

}  // namespace savi::cluster
