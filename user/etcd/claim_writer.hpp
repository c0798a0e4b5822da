// Does the ledger's jobs. A claim is written and its rivals are listed in one transaction, so of two hosts
// that claim the same, the later always finds the earlier, and tells it.
#pragma once

#include "etcd/keys.hpp"
#include "etcd/ledger.hpp"
#include "etcd/skipped_records.hpp"

namespace savi::etcd {

using Tell = std::function<void(cluster::FromAgent)>;

/// Those of the claims that exist and can be read, each with whether its host is alive.
Result<std::map<Keys::Tail, Stored>> fetch_claims(Client& client, const Keys& keys,
                                                  const std::set<Keys::Tail>& wanted,
                                                  SkippedRecords& skipped);
/// What deletes a claim and all that leads to it.
std::vector<Operation> erasure_of(const Keys& keys, const Record& record);

class ClaimWriter {
public:
    ClaimWriter(Client& client, const Keys& keys, std::string host, Ledger& ledger, SkippedRecords& skipped,
                Tell tell)
        : client_(client),
          keys_(keys),
          host_(std::move(host)),
          ledger_(ledger),
          skipped_(skipped),
          tell_(std::move(tell)) {}

    /// As many of those that are due as one transaction takes. After an error the ledger must be reset.
    Result<> do_jobs(Time now);
    /// Unless it has changed, or its host has come back.
    Result<> remove(const Stored& claim);

private:
    struct Step {
        Ledger::Job job;
        /// Where its reads are among the transaction's operations.
        std::size_t first_read = 0;
        std::size_t end_of_rivals = 0;
        std::optional<Stored> own;
        std::set<Keys::Tail> others;
    };

    [[nodiscard]] std::vector<Operation> changes_for(const Ledger::Job& job) const;
    [[nodiscard]] Result<> find_others(Step& step, const std::vector<Page>& pages) const;
    Result<> tell_of_rivals(const std::vector<Step>& steps);

    Client& client_;
    const Keys& keys_;
    std::string host_;
    Ledger& ledger_;
    SkippedRecords& skipped_;
    Tell tell_;
};

}  // namespace savi::etcd
