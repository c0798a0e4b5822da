// A container can send before its manager has declared it, so a new port's frames are held briefly.
#pragma once

#include <set>

#include "core/model/port.hpp"
#include "util/expiring_map.hpp"

namespace savi {

class NewPorts {
public:
    static constexpr Duration longest_wait = std::chrono::seconds(3);

    /// True if this ends the wait for the port.
    bool on_port(const Port* before, const Port& port, Time now) {
        known_since_.try_emplace(port.index, now);
        if (!port.guest.id.empty()) once_declared_.insert(port.index);
        const auto waits = [](const Port& any) { return any.policy.awaits_manager && any.up; };
        if (waits(port) && (before == nullptr || !waits(*before)))
            waiting_.put(port.index, {}, now + longest_wait);
        if (port.policy.awaits_manager || !is_waiting(port.index)) return false;
        waiting_.erase(port.index);
        return true;
    }
    void on_port_removed(IfIndex port) {
        once_declared_.erase(port);
        known_since_.erase(port);
    }
    [[nodiscard]] Time known_since(IfIndex port) const { return known_since_.at(port); }
    /// A port whose wait is over.
    std::optional<IfIndex> take_due(Time now) {
        const auto port = waiting_.first_due(now);
        if (port) waiting_.erase(*port);
        return port;
    }

    [[nodiscard]] bool is_waiting(IfIndex port) const { return waiting_.find(port) != nullptr; }
    /// If so, the guest may have changed its end of the port.
    [[nodiscard]] bool has_had_guest(IfIndex port) const { return once_declared_.contains(port); }
    [[nodiscard]] Time next_due() const { return waiting_.next_due(); }

private:
    struct Nothing {};

    ExpiringMap<IfIndex, Nothing> waiting_;
    std::set<IfIndex> once_declared_;
    std::map<IfIndex, Time> known_since_;
};

}  // namespace savi
