// This host's claims as savid wants them and as etcd has them, and when each is written or checked next. It
// does no I/O.
#pragma once

#include "cluster/messages.hpp"
#include "util/expiring_map.hpp"

namespace savi::etcd {

class Ledger {
public:
    /// A port with the default limits may write so many claims at once, and then one a second.
    static constexpr std::uint32_t burst_of_writes = 128;
    static constexpr std::uint32_t default_allowance = 512;
    /// A claim that reaches etcd later than this after it was made is ranked by its age instead.
    static constexpr Duration lateness = std::chrono::seconds(2);

    /// What is to be done for one claim, in one transaction.
    struct Job {
        std::string id;
        /// What etcd has, and is to have. Neither is touched if `changes` is off.
        std::optional<cluster::Record> before;
        std::optional<cluster::Record> after;
        bool changes = false;
        /// The claim whose rivals are to be found.
        std::optional<cluster::Record> checked;
        bool was_poked = false;
        bool is_audit = false;
    };

    /// Applies one of the four messages below. Leaves any other untouched, and returns false.
    bool take(cluster::ToAgent& message, Time now);

    void state(cluster::StateClaim stated, Time now);
    void withdraw(const std::string& id, Time now);
    void complete(Time now);
    void defend(const cluster::DefendClaim& defence, Time now);
    /// Another host has written a rival.
    void poke(const std::string& id, Time now);
    /// Begins anew from what etcd has. Everything is checked again.
    void reset(std::vector<cluster::Stored> listed, Time now);
    /// Has so many of the claims, each in its turn, compared with etcd.
    void audit(std::size_t count, Time now);

    /// Takes the first that is due, if `fits` lets it. Each must be finished, or else the ledger reset.
    std::optional<Job> take_job(const std::function<bool(const Job&)>& fits, Time now);
    /// Notes that the job was done at that revision. Returns the claim as the other hosts are to judge it, if
    /// they are yet.
    std::optional<cluster::Stored> finish(const Job& job, cluster::Revision revision, Time now);
    /// Sets the next check. Returns those of the rivals that the claim has not met before.
    std::vector<cluster::Stored> note_rivals(const std::string& id,
                                             const std::vector<cluster::Stored>& others, Time now);
    /// Whether savid waits to hear of the claim's rivals, even if it has none.
    [[nodiscard]] bool is_awaited(const std::string& id) const;

    [[nodiscard]] Time next_due() const { return due_.next_due(); }
    [[nodiscard]] std::size_t stored_count() const { return stored_count_; }
    void add_to(ClusterReport& report, Time now) const;

private:
    struct Claim {
        std::optional<cluster::StateClaim> wanted;
        std::optional<cluster::Stored> stored;
        cluster::Revision defended = cluster::Revision::none;
        std::vector<cluster::Revision> rivals;
        /// Since when it has been waiting to be written, deleted or checked.
        Time behind_since = never;
        Time changed;
        /// The write of this version has been charged to its port, or is free.
        bool paid = false;
        /// Its first write is on its way, which may take long enough to make it late.
        bool in_flight = false;
        bool late = false;
        bool throttled = false;
        bool poked = false;
        bool audited = false;
        bool awaited = false;
    };
    enum class Urgency : std::uint8_t { first, soon, in_turn };

    static void land(Claim& claim, Time now);
    void schedule(const std::string& id, Time due);
    void hurry(const std::string& id, Urgency urgency, Time now);
    [[nodiscard]] std::optional<cluster::Record> target_of(const Claim& claim, Time now) const;
    /// When the claim's port may write next.
    [[nodiscard]] Time next_write(const cluster::StateClaim& stated) const;
    void charge(const cluster::StateClaim& stated, Time now);

    std::map<std::string, Claim> claims_;
    ExpiringMap<std::string, bool> due_;
    /// For each port, until when its writes are paid for.
    ExpiringMap<std::string, Time> paid_until_;
    std::string audited_last_;
    std::size_t stored_count_ = 0;
    std::uint64_t writes_ = 0;
    bool complete_ = false;
};

}  // namespace savi::etcd
