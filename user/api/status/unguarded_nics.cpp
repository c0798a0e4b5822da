#include "api/status/unguarded_nics.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace savi {

void judge_unguarded_nics(Problems& problems, const Settings& settings) {
    constexpr std::size_t most_named = 10;
    std::size_t count = 0;
    for (auto& nic : problems.unguarded_nics) {
        nic.is_accepted |= !nic.guest.id.empty() && settings.accepts_unguarded(nic.guest, nic.manager);
        if (nic.is_accepted || ++count > most_named) continue;
        problems.nic_faults.push_back(
            nic.guest.id.empty() ? nic.cause
                                 : fmt::format("the guest {} {}. To accept that, give it accept_unguarded",
                                               printable(nic.guest.shown()), nic.cause));
    }
    if (count > most_named)
        problems.nic_faults.push_back(
            fmt::format("{} more NICs are not guarded: see 'savictl audit'", count - most_named));
    std::ranges::copy(problems.nic_faults, std::back_inserter(problems.faults));
}

}  // namespace savi
