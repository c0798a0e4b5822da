// Makes room on a port that is full, by taking out the learned bindings whose hosts have gone.
#pragma once

#include "core/arbiter.hpp"
#include "core/prober.hpp"

namespace savi {

class RoomReclaimer {
public:
    using Retry = std::function<void(Time now)>;
    static constexpr std::size_t probed_at_once = 32;
    static constexpr std::size_t most_waiting = 256;

    RoomReclaimer(Context& context, Arbiter& arbiter, Prober& prober)
        : context_(context), arbiter_(arbiter), prober_(prober) {}

    /// Probes the oldest bindings of the candidate's port, and calls `retry`, if set, when that is over.
    /// False if there is nobody left to ask, or too many wait.
    bool make_room(const Binding& candidate, Retry retry, Time now);
    void advance(Time now);

private:
    using Key = std::pair<IfIndex, Family>;
    struct Round {
        std::size_t unanswered = 0;
        std::vector<Retry> waiting;
    };

    [[nodiscard]] std::vector<Binding> suspects(const Binding& candidate, Time now) const;
    void on_answer(const Binding& row, const Answer& answer, Time now);

    Context& context_;
    Arbiter& arbiter_;
    Prober& prober_;
    std::map<Key, Round> rounds_;
    /// The rows that have been asked lately, and the ports that had none to ask.
    ExpiringMap<BindingKey, std::monostate> asked_;
    ExpiringMap<Key, std::monostate> exhausted_;
};

}  // namespace savi
