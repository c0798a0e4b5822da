// Remembers who had an address after its binding has ended.
#pragma once

#include <deque>

#include "core/model/binding.hpp"
#include "util/expiring_map.hpp"

namespace savi {

class FormerOwners {
public:
    /// A port over this quota evicts only its own oldest entry.
    static constexpr std::size_t most_per_port = 1024;

    void remember(const Claim& claim, const Anchor& owner, Time until) {
        if (const Anchor* known = owners_.find(claim); known != nullptr && *known == owner)
            return owners_.reschedule(claim, until);
        forget(claim);
        if (const auto& older = by_port_[owner.port]; older.size() >= most_per_port)
            forget(Claim(older.front()));
        by_port_[owner.port].push_back(claim);
        owners_.put(claim, owner, until);
    }

    void forget(const Claim& claim) {
        const Anchor* owner = owners_.find(claim);
        if (owner == nullptr) return;
        auto& claims = by_port_[owner->port];
        std::erase(claims, claim);
        if (claims.empty()) by_port_.erase(owner->port);
        owners_.erase(claim);
    }

    [[nodiscard]] const Anchor* find(const Claim& claim) const { return owners_.find(claim); }

    void advance(Time now) {
        while (const auto claim = owners_.first_due(now)) forget(*claim);
    }
    [[nodiscard]] Time next_due() const { return owners_.next_due(); }

private:
    ExpiringMap<Claim, Anchor> owners_;
    std::map<IfIndex, std::deque<Claim>> by_port_;
};

}  // namespace savi
