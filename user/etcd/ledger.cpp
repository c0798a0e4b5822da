#include "etcd/ledger.hpp"

#include <algorithm>

namespace savi::etcd {
namespace {

using namespace std::chrono_literals;
using cluster::Record;
using cluster::Revision;
using cluster::Stored;

/// No host can poke a claim that is not written, and none pokes for the bindings of a guest on the move.
constexpr Duration close_watch = 1s;
constexpr Duration close_watch_time = 5min;
constexpr Duration distant_watch = 30s;
/// What is only checked shares a transaction with all else of this span, so that no guest sets their rate.
constexpr Duration check_tick = 250ms;

Time next_tick(Time now) {
    return now - now.time_since_epoch() % check_tick + check_tick;
}

Duration cost_of(const cluster::StateClaim& stated) {
    return Duration(1s) * Ledger::default_allowance / std::max(stated.quota, Ledger::default_allowance);
}

}  // namespace

void Ledger::land(Claim& claim, Time now) {
    if (std::exchange(claim.in_flight, false) && claim.wanted)
        claim.late = claim.wanted->record.created + lateness < cluster::to_moment(now);
}

void Ledger::schedule(const std::string& id, Time due) {
    const auto entry = due_.entries().find(id);
    if (entry == due_.entries().end() || due < entry->second.due) due_.put(id, {}, due);
}

/// What has gone is deleted first, and what is new does not wait for the rest of a resynchronisation.
void Ledger::hurry(const std::string& id, Urgency urgency, Time now) {
    Claim& claim = claims_[id];
    claim.behind_since = std::min(claim.behind_since, now);
    schedule(id, urgency == Urgency::in_turn ? now : Time{} + Duration(std::to_underlying(urgency)));
}

Time Ledger::next_write(const cluster::StateClaim& stated) const {
    const Time* paid = paid_until_.find(stated.record.id.port);
    return paid == nullptr ? Time{} : *paid - Duration(1s) * burst_of_writes;
}

void Ledger::charge(const cluster::StateClaim& stated, Time now) {
    paid_until_.erase_due(now);
    const Time* paid = paid_until_.find(stated.record.id.port);
    const auto until = (paid != nullptr ? *paid : now) + cost_of(stated);
    paid_until_.put(stated.record.id.port, until, until);
}

bool Ledger::take(cluster::ToAgent& message, Time now) {
    if (auto* stated = std::get_if<cluster::StateClaim>(&message))
        state(std::move(*stated), now);
    else if (const auto* withdrawn = std::get_if<cluster::WithdrawClaim>(&message))
        withdraw(withdrawn->id, now);
    else if (const auto* defence = std::get_if<cluster::DefendClaim>(&message))
        defend(*defence, now);
    else if (std::holds_alternative<cluster::Complete>(message))
        complete(now);
    else
        return false;
    return true;
}

void Ledger::state(cluster::StateClaim stated, Time now) {
    const auto id = id_text(stated.record.id);
    Claim& claim = claims_[id];
    const bool is_free = !complete_ || stated.quota == 0;
    const bool only_checks = stated.blocked ? !claim.stored : !is_free && next_write(stated) > now;
    claim.paid = is_free;
    claim.changed = now;
    claim.awaited = stated.record.id.is_mac() || stated.blocked;
    claim.throttled = only_checks && !stated.blocked;
    claim.wanted = std::move(stated);
    if (only_checks)
        schedule(id, next_tick(now));
    else
        hurry(id, complete_ ? Urgency::soon : Urgency::in_turn, now);
}

void Ledger::withdraw(const std::string& id, Time now) {
    const auto claim = claims_.find(id);
    if (claim == claims_.end()) return;
    claim->second.wanted.reset();
    if (claim->second.stored || claim->second.poked) return hurry(id, Urgency::first, now);
    due_.erase(id);
    claims_.erase(claim);
}

void Ledger::complete(Time now) {
    complete_ = true;
    for (const auto& [id, claim] : claims_)
        if (!claim.wanted) hurry(id, Urgency::first, now);
}

void Ledger::defend(const cluster::DefendClaim& defence, Time now) {
    const auto claim = claims_.find(defence.id);
    if (claim == claims_.end() || defence.against <= claim->second.defended) return;
    claim->second.defended = defence.against;
    claim->second.paid = true;
    hurry(defence.id, Urgency::soon, now);
}

void Ledger::poke(const std::string& id, Time now) {
    claims_[id].poked = true;
    hurry(id, Urgency::soon, now);
}

void Ledger::reset(std::vector<Stored> listed, Time now) {
    for (auto& [id, claim] : claims_) {
        // After a restore from a backup, the revisions have gone back.
        claim.defended = Revision::none;
        claim.rivals.clear();
        claim.paid |= claim.stored.has_value();
        claim.stored.reset();
        land(claim, now);
    }
    stored_count_ = listed.size();
    for (auto& stored : listed) claims_[id_text(stored.record.id)].stored = std::move(stored);
    for (const auto& [id, claim] : claims_)
        if (claim.wanted || complete_) hurry(id, claim.wanted ? Urgency::in_turn : Urgency::first, now);
}

void Ledger::audit(std::size_t count, Time now) {
    auto claim = claims_.upper_bound(audited_last_);
    for (count = std::min(count, claims_.size()); count > 0; --count, ++claim) {
        if (claim == claims_.end()) claim = claims_.begin();
        audited_last_ = claim->first;
        claim->second.audited = true;
        schedule(claim->first, now);
    }
}

std::optional<Record> Ledger::target_of(const Claim& claim, Time now) const {
    if (!claim.wanted) return claim.stored && !complete_ ? std::optional(claim.stored->record) : std::nullopt;
    auto record = claim.wanted->record;
    if (claim.wanted->blocked || record.expires < cluster::to_moment(now)) return std::nullopt;
    record.defended = claim.defended;
    record.late = record.created + lateness < cluster::to_moment(now);
    if (!claim.stored) return record;
    const auto& stored = claim.stored->record;
    record.created =
        record.source == Source::guest ? std::min(record.created, stored.created) : stored.created;
    record.late = stored.late || claim.late;
    record.idle &= stored.idle;
    return is_same(stored, record) ? stored : record;
}

std::optional<Ledger::Job> Ledger::take_job(const std::function<bool(const Job&)>& fits, Time now) {
    const auto id = due_.first_due(now);
    if (!id) return std::nullopt;
    Claim& claim = claims_.at(*id);
    Job job{.id = *id, .after = target_of(claim, now), .was_poked = claim.poked, .is_audit = claim.audited};
    if (claim.stored) job.before = claim.stored->record;
    const bool must_pay = job.after && job.after != job.before && !claim.paid;
    const bool throttled = must_pay && next_write(*claim.wanted) > now;
    if (throttled) job.after = job.before;
    job.changes = job.after != job.before;
    if (claim.wanted) job.checked = job.after.value_or(claim.wanted->record);
    if (!fits(job)) return std::nullopt;

    due_.erase(*id);
    claim.throttled = throttled;
    if (throttled) schedule(*id, next_tick(std::max(next_write(*claim.wanted), now + close_watch)));
    if (must_pay && !throttled) charge(*claim.wanted, now);
    claim.paid |= !throttled;
    claim.in_flight = job.changes && !job.before;
    return job;
}

std::optional<Stored> Ledger::finish(const Job& job, Revision revision, Time now) {
    Claim& claim = claims_.at(job.id);
    claim.poked = claim.audited = false;
    claim.behind_since = never;
    if (job.changes) {
        ++writes_;
        stored_count_ += static_cast<std::size_t>(job.after.has_value()) -
                         static_cast<std::size_t>(job.before.has_value());
        if (job.after)
            claim.stored = Stored{*job.after, claim.stored ? claim.stored->created : revision, revision};
        else
            claim.stored.reset();
        if (!job.after) claim.defended = Revision::none;
        claim.late &= job.after.has_value();
    }
    land(claim, now);
    if (job.after && claim.late && !job.after->late) {
        hurry(job.id, Urgency::soon, now);
        claim.paid = true;
        return std::nullopt;
    }
    if (job.checked) return claim.stored.value_or(Stored{*job.checked});
    if (!claim.stored) claims_.erase(job.id);
    return std::nullopt;
}

bool Ledger::is_awaited(const std::string& id) const {
    const Claim& claim = claims_.at(id);
    return claim.awaited || !claim.rivals.empty();
}

std::vector<Stored> Ledger::note_rivals(const std::string& id, const std::vector<Stored>& others, Time now) {
    Claim& claim = claims_.at(id);
    std::vector<Stored> fresh;
    const auto known = std::exchange(claim.rivals, {});
    for (const auto& other : others) {
        claim.rivals.push_back(other.created);
        if (std::ranges::count(known, other.created) == 0) fresh.push_back(other);
    }
    claim.awaited = claim.wanted->blocked;
    const bool may_move =
        claim.wanted->record.id.is_mac() && now < claim.changed + close_watch_time &&
        std::ranges::any_of(others, [](const Stored& other) { return !other.record.id.absent; });
    if (claim.wanted->blocked || !others.empty())
        schedule(id, next_tick(now + (!claim.stored || may_move ? close_watch : distant_watch) - check_tick));
    return fresh;
}

void Ledger::add_to(ClusterReport& report, Time now) const {
    report.claims = stored_count_;
    report.writes = writes_;
    for (const auto& [id, claim] : claims_) {
        if (claim.throttled) ++report.throttled;
        if (claim.behind_since == never) continue;
        ++report.behind;
        report.lag = std::max(report.lag, now - claim.behind_since);
    }
}

}  // namespace savi::etcd
