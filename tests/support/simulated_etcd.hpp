// etcd's keys in memory, and an agent that runs the product's ledger and claim writer on them in one thread.
#pragma once

#include <deque>

#include "etcd/claim_writer.hpp"

namespace savi::test {

/// While one exists, every etcd::Client of this thread talks to it, and the wall clock follows the boot
/// clock.
class SimulatedEtcd {
public:
    struct Contents {
        std::map<std::string, etcd::Entry> entries;
        std::int64_t revision = 1;
    };

    SimulatedEtcd();
    SimulatedEtcd(const SimulatedEtcd&) = delete;
    SimulatedEtcd& operator=(const SimulatedEtcd&) = delete;
    ~SimulatedEtcd();

    etcd::Outcome transact(std::span<const etcd::Operation> operations,
                           std::span<const etcd::Guard> guards = {});

    /// A copy is a backup.
    Contents contents;
    bool reachable = true;
    /// For each inbox that is watched, the IDs that have been put there.
    std::map<std::string, std::deque<std::string>> watches;

private:
    etcd::Page read(const etcd::Get& get) const;
};

/// Takes the place of etcd::Syncer, which has threads. It has no lease, audit or timeout.
class SimulatedAgent {
public:
    SimulatedAgent(SimulatedEtcd& store, const ClusterConfig& config, etcd::Tell tell);
    SimulatedAgent(const SimulatedAgent&) = delete;
    SimulatedAgent& operator=(const SimulatedAgent&) = delete;
    ~SimulatedAgent() { disconnect(); }

    void take(cluster::ToAgent message, Time now);
    /// Connects if it can, and does one transaction's jobs.
    void advance(Time now);
    [[nodiscard]] Time next_due() const;
    void disconnect() { store_.watches.erase(inbox_); }
    [[nodiscard]] bool is_connected() const { return store_.watches.contains(inbox_); }

private:
    void connect(Time now);

    SimulatedEtcd& store_;
    std::string host_;
    etcd::Keys keys_;
    std::string inbox_ = keys_.inbox(host_);
    etcd::Client client_;
    etcd::Ledger ledger_;
    etcd::SkippedRecords skipped_;
    etcd::ClaimWriter writer_;
    std::deque<cluster::Stored> removals_;
    Time busy_until_;
};

}  // namespace savi::test
