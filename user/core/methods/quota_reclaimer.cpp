#include "core/methods/quota_reclaimer.hpp"

#include <algorithm>

namespace savi {
namespace {

/// A full port that keeps asking costs each of its hosts at most one probe a minute.
constexpr Duration rest = std::chrono::minutes(1);
constexpr Duration rest_of_port = std::chrono::seconds(1);

}  // namespace

std::vector<Binding> QuotaReclaimer::suspects(const Key& key, const Filter& may_have_gone) const {
    auto rows = table_.rows_of(key.first);
    std::erase_if(rows, [&](const Binding* row) {
        return row->key.prefix.family() != key.second ||
               !((row->key.method == Method::dhcp && row->in_force()) ||
                 (row->key.method == Method::slaac && row->state == State::valid)) ||
               asked_.find(row->key) != nullptr || prober_.find(claim_of(*row), Purpose::quota) != nullptr ||
               !may_have_gone(*row);
    });
    std::ranges::sort(rows, {}, &Binding::created);
    std::vector<Binding> result;
    for (const Binding* row : std::span(rows).first(std::min(rows.size(), probed_at_once)))
        result.push_back(*row);
    return result;
}

bool QuotaReclaimer::start_round(const Key& key, const Filter& may_have_gone, Time now) {
    advance(now);
    if (rounds_.contains(key)) return true;
    if (exhausted_.find(key) != nullptr) return false;
    const auto rows = suspects(key, may_have_gone);
    if (rows.empty()) exhausted_.put(key, {}, now + rest_of_port);
    for (const auto& row : rows) {
        if (prober_.find(claim_of(row), Purpose::quota) != nullptr) continue;
        ++rounds_[key].unanswered;
        asked_.put(row.key, {}, now + rest);
        prober_.ask({.claim = claim_of(row),
                     .purpose = Purpose::quota,
                     .owners = prober_.witnesses_of(row),
                     .awaits_proxies = row.key.method == Method::slaac && !row.answers_promptly},
                    std::bind_front(&QuotaReclaimer::on_answer, this, key, row), now);
    }
    return !rows.empty();
}

void QuotaReclaimer::reclaim_leases(const Subscriber& subscriber, Family family, Time now) {
    const auto may_have_gone = [&](const Binding& row) {
        return row.key.method == Method::dhcp &&
               (now >= row.created + rest || prober_.has_sent(row, Time::min(), now));
    };
    start_round({subscriber, family}, may_have_gone, now);
}

bool QuotaReclaimer::reclaim(const Binding& candidate, Retry retry, Time now) {
    const Key key(ports_.subscriber_of(candidate.anchor()), candidate.key.prefix.family());
    // The requesting host is alive, so only its older addresses may be unused.
    const auto may_have_gone = [&](const Binding& row) {
        return !row.names_mac(candidate.mac()) || now >= row.created + rest;
    };
    if (!start_round(key, may_have_gone, now)) return false;
    auto& waiting = rounds_.at(key).waiting;
    if (waiting.size() >= most_waiting) return false;
    if (retry) waiting.push_back(std::move(retry));
    return true;
}

void QuotaReclaimer::on_answer(const Key& key, const Binding& row, const Answer& answer, Time now) {
    const Binding* present = table_.find(row.key);
    if (!answer.came() && present != nullptr && *present == row) arbiter_.retire(row, now);
    if (--rounds_.at(key).unanswered != 0) return;
    const auto round = rounds_.extract(key);
    for (const auto& retry : round.mapped().waiting) retry(now);
}

void QuotaReclaimer::advance(Time now) {
    asked_.erase_due(now);
    exhausted_.erase_due(now);
}

}  // namespace savi
