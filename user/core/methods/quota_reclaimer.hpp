// Frees quota on a full port by removing the learned bindings whose hosts have gone.
#pragma once

#include "core/bindings/arbiter.hpp"
#include "core/probe/prober.hpp"

namespace savi {

struct QuotaReclaimerUses {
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
    void advance(Time now);

private:
    using Key = std::pair<IfIndex, Family>;
    struct Round {
        std::size_t unanswered = 0;
        std::vector<Retry> waiting;
    };

    [[nodiscard]] std::vector<Binding> suspects(const Binding& candidate, Time now) const;
    void on_answer(const Binding& row, const Answer& answer, Time now);

    std::map<Key, Round> rounds_;
    /// Rows probed recently, and ports that had no row to probe.
    ExpiringMap<BindingKey, std::monostate> asked_;
    ExpiringMap<Key, std::monostate> exhausted_;
};

}  // namespace savi
