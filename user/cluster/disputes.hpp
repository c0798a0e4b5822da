// Acts on the verdicts on this host's claims: probes, defends, and gives up what is lost.
#pragma once

#include "cluster/messages.hpp"
#include "cluster/own_claims.hpp"
#include "cluster/verdict.hpp"

namespace savi::cluster {

/// Probes upstream for the rival's guest, at the addresses that the view lists for it.
void ask_for_guest(OtherHosts& other_hosts, const OwnClaim& own, const View& view, const Record& rival,
                   OtherHosts::OnAnswer done, Time now);

class Disputes {
public:
    /// A block expires this long after its rival was last seen, so none outlasts a loss of etcd.
    static constexpr Duration block_time = std::chrono::seconds(10);
    /// A guest that still wants a learned address or a MAC claims it again after this.
    static constexpr Duration longest_block = std::chrono::minutes(10);
    /// With so many, a port learns nothing new, which bounds the blocks and the work for etcd.
    static constexpr std::size_t most_blocks_per_port = 64;

    struct Block {
        OwnClaim claim;
        std::string winner;
        Time since;
        /// The winner is manual or absent, so a lease that lost to it still holds at the server.
        bool lease_may_return = false;
    };
    /// Called when a claim is blocked or unblocked.
    using OnChange = std::function<void(const ClaimId&)>;

    Disputes(OtherHosts& other_hosts, Send send, OnChange on_change)
        : other_hosts_(other_hosts), send_(std::move(send)), on_change_(std::move(on_change)) {}

    void take(const OwnClaim& own, const View& view, Time now);
    /// This host no longer has the claim.
    void forget(const ClaimId& id);
    void unblock(ClaimId id);
    void end_all();
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return blocks_.next_due(); }

    [[nodiscard]] const ExpiringMap<ClaimId, Block>& blocks() const { return blocks_; }
    [[nodiscard]] std::uint64_t won() const { return won_; }
    [[nodiscard]] std::uint64_t lost() const { return lost_; }

private:
    struct Dispute {
        OwnClaim own;
        View view;
        /// Rivals already counted in `won_`.
        std::set<Revision> beaten;
    };
    /// Handles a probe's result, if the claim and its rival still exist.
    using Step = void (Disputes::*)(Dispute&, const Stored& rival, bool answered, Time now);

    [[nodiscard]] bool may_probe(const ClaimId& id, const Stored& rival, Time now);
    OtherHosts::OnAnswer then(const ClaimId& id, const Stored& rival, Step step);
    void ask_owner(const Dispute& dispute, const Stored& rival, Time now);
    void ask_upstream(const Dispute& dispute, const Stored& rival, Time now);
    void on_owner_answer(Dispute& dispute, const Stored& rival, bool answered, Time now);
    void on_upstream_answer(Dispute& dispute, const Stored& rival, bool answered, Time now);
    void win(Dispute& dispute, const Stored& rival, Time now);
    void lose(OwnClaim own, const Record& winner, Time now);
    /// Unblocks a claim that has no winning rival left.
    void reinstate(const ClaimId& id, Time now);
    void exclude_inner_claims(const OwnClaim& own, const View& view, Time now);
    void find_first_sharer(const OwnClaim& own, const View& view, Time now);
    void note_saturation(IfIndex port);
    void note_loss(const Record& own, const std::string& winner, Time now);
    [[nodiscard]] bool may_log(Time now);

    OtherHosts& other_hosts_;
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
