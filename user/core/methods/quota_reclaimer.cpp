#include "core/methods/quota_reclaimer.hpp"

#include <algorithm>

namespace savi {
namespace {

/// A full port that keeps asking costs each of its hosts at most one probe a minute.
constexpr Duration rest = std::chrono::minutes(1);
constexpr Duration rest_of_port = std::chrono::seconds(1);

}  // namespace

std::vector<Binding> QuotaReclaimer::suspects(const Binding& candidate, Time now) const {
    auto rows = table_.on_port(candidate.key.port);
    std::erase_if(rows, [&](const Binding* row) {
        // The requesting host is alive, so only its older addresses may be unused.
        const bool own_and_new = row->names_mac(candidate.mac()) && now < row->created + rest;
        return row->key.prefix.family() != candidate.key.prefix.family() || own_and_new ||
               !((row->key.method == Method::dhcp && row->in_force()) ||
                 (row->key.method == Method::slaac && row->state == State::valid)) ||
               asked_.find(row->key) != nullptr || prober_.find(claim_of(*row), Purpose::quota) != nullptr;
    });
    std::ranges::sort(rows, {}, &Binding::created);
    std::vector<Binding> result;
    for (const Binding* row : std::span(rows).first(std::min(rows.size(), probed_at_once)))
        result.push_back(*row);
    return result;
}

bool QuotaReclaimer::reclaim(const Binding& candidate, Retry retry, Time now) {
    const Key key(candidate.key.port, candidate.key.prefix.family());
    advance(now);
    if (!rounds_.contains(key)) {
        if (exhausted_.find(key) != nullptr) return false;
        const auto rows = suspects(candidate, now);
        if (rows.empty()) {
            exhausted_.put(key, {}, now + rest_of_port);
            return false;
        }
        for (const auto& row : rows) {
            if (prober_.find(claim_of(row), Purpose::quota) != nullptr) continue;
            ++rounds_[key].unanswered;
            asked_.put(row.key, {}, now + rest);
            prober_.ask({.claim = claim_of(row),
                         .purpose = Purpose::quota,
                         .owners = prober_.witnesses_of(row),
                         .awaits_proxies = row.key.method == Method::slaac && !row.answers_promptly},
                        std::bind_front(&QuotaReclaimer::on_answer, this, row), now);
        }
    }
    auto& waiting = rounds_.at(key).waiting;
    if (waiting.size() >= most_waiting) return false;
    if (retry) waiting.push_back(std::move(retry));
    return true;
}

void QuotaReclaimer::on_answer(const Binding& row, const Answer& answer, Time now) {
    const Binding* present = table_.find(row.key);
    if (!answer.came() && present != nullptr && *present == row) arbiter_.retire(row, now);
    const Key key(row.key.port, row.key.prefix.family());
    if (--rounds_.at(key).unanswered != 0) return;
    const auto round = rounds_.extract(key);
    for (const auto& retry : round.mapped().waiting) retry(now);
}

void QuotaReclaimer::advance(Time now) {
    asked_.erase_due(now);
    exhausted_.erase_due(now);
}

}  // namespace savi
