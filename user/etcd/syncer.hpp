// Keeps this host's part of etcd in step with its claims. Whatever goes wrong, from a lost answer to a
// restored backup, has one cure: connect anew, read what etcd has of this host, and write the difference.
#pragma once

#include <deque>
#include <random>
#include <thread>

#include "etcd/claim_writer.hpp"
#include "util/mailbox.hpp"

namespace savi::etcd {

/// What one run of the watch has seen. Those of an earlier run are stale.
enum class WatchId : std::uint64_t {};
struct Poked {
    std::string id;
};
struct WatchEnded {
    WatchId watch{};
    std::string cause;
};
using SyncLetter = std::variant<cluster::ToAgent, Poked, WatchEnded>;

class Syncer {
public:
    /// A host that has been silent for so long is down.
    static constexpr std::chrono::seconds lease_time{20};

    Syncer(const cluster::Setup& setup, Mailbox<SyncLetter>& mailbox, SkippedRecords& skipped,
           const Tell& tell, const std::stop_token& stop);

    /// Until it is stopped.
    void run();

private:
    void take(SyncLetter letter, Time now);
    void take_from_savid(cluster::ToAgent message, Time now);
    void add_errand(std::function<Result<>()> errand);
    /// At random.
    Duration part_of(Duration span);
    Result<> connect();
    Result<Revision> announce();
    Result<> read_own_keys();
    void watch(Revision from);
    Result<> work(Time now);
    Result<> renew(const ClusterReport& report, Time now);
    Result<> audit(Time now);
    void fail(std::string cause);
    [[nodiscard]] ClusterReport report(Time now);
    [[nodiscard]] std::string status_of(const ClusterReport& report) const;
    void tell_report(Time now);

    const cluster::Setup& setup_;
    const std::string& host_ = setup_.config.host;
    Mailbox<SyncLetter>& mailbox_;
    SkippedRecords& skipped_;
    Tell tell_;
    std::stop_token stop_;
    Keys keys_{setup_.config.prefix};
    Client client_{setup_.config, stop_};
    Ledger ledger_;
    ClaimWriter writer_{client_, keys_, host_, ledger_, skipped_, tell_};
    std::minstd_rand random_{std::random_device()()};

    bool connected_ = false;
    std::string cause_;
    std::size_t endpoint_ = random_();
    /// Since it has last been in step.
    std::size_t failures_ = 0;
    Duration timeout_;
    LeaseId lease_ = LeaseId::none;
    WatchId watch_id_{};
    Time next_attempt_;
    Time next_renewal_;
    Time next_audit_;
    Time next_report_;
    /// It has work that savid has been told of, and tells as soon as that is done.
    bool was_behind_ = false;
    std::string written_status_;
    std::deque<Stored> removals_;
    /// Other hosts' questions to read, and answers to write.
    std::deque<std::function<Result<>()>> errands_;
    std::deque<Document> conflicts_;
    std::jthread watcher_;
};

/// Reports keys that only a later version reads.
Result<> look_for_later_layout(Client& client, const Keys& keys, SkippedRecords& skipped);

}  // namespace savi::etcd
