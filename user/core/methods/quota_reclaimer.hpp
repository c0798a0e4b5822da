// Frees quota on a full port by removing the learned bindings whose hosts have gone.
#pragma once

#include "core/bindings/arbiter.hpp"
#include "core/probe/prober.hpp"

namespace savi {

struct QuotaReclaimerUses {
    const Ports& ports_;
    const BindingTable& table_;
    Arbiter& arbiter_;
    Prober& prober_;
};

class QuotaReclaimer : QuotaReclaimerUses {
public:
    using Retry = std::function<void(Time now)>;
    static constexpr std::size_t probed_at_once = 32;
    static constexpr std::size_t most_waiting = 256;

    explicit QuotaReclaimer(const QuotaReclaimerUses& uses) : QuotaReclaimerUses(uses) {}

    /// Probes the port's oldest bindings, then calls `retry` if set. False if there is nothing left to probe,
    /// or too many retries are queued.
    bool reclaim(const Binding& candidate, Retry retry, Time now);
    /// The same for a port that has as many leases as it may. Only a lease that has been used, or is a minute
    /// old, can be of a host that has gone.
    void reclaim_leases(const Subscriber& subscriber, Family family, Time now);
    void advance(Time now);

private:
    using Key = std::pair<Subscriber, Family>;
    struct Round {
        std::size_t unanswered = 0;
        std::vector<Retry> waiting;
    };

    using Filter = std::function<bool(const Binding&)>;
    [[nodiscard]] std::vector<Binding> suspects(const Key& key, const Filter& may_have_gone) const;
    /// False if no probe is under way, and there is nothing to probe.
    bool start_round(const Key& key, const Filter& may_have_gone, Time now);
    void on_answer(const Key& key, const Binding& row, const Answer& answer, Time now);

    std::map<Key, Round> rounds_;
    /// Rows probed recently, and ports that had no row to probe.
    ExpiringMap<BindingKey, std::monostate> asked_;
    ExpiringMap<Key, std::monostate> exhausted_;
};

}  // namespace savi
