#include "frontends/agentx/read_ahead.hpp"

#include <utility>

namespace savi::mib {
namespace {

constexpr int most_at_once = 32;
/// Learning waits meanwhile.
constexpr Duration longest_visit = std::chrono::microseconds(60);

}  // namespace

std::optional<Variable> ReadAhead::take(const Oid& after, Time now) {
    auto entry = following_.extract(after);
    if (!entry || now - entry.mapped().read > longest_reuse) return std::nullopt;
    return std::move(entry.mapped().variable);
}

void ReadAhead::fill(const Module& module, Oid after) {
    const auto start = BootClock::now();
    std::erase_if(following_, [&](const auto& entry) { return start - entry.second.read > longest_reuse; });
    for (int count = 0; count < most_at_once && BootClock::now() - start < longest_visit; ++count) {
        auto next = module.next(after);
        if (!next) return;
        auto asked = std::exchange(after, next->name);
        following_.insert_or_assign(std::move(asked), Entry{*std::move(next), start});
    }
}

}  // namespace savi::mib
