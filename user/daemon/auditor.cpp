#include "daemon/auditor.hpp"

#include <fcntl.h>
#include <sys/stat.h>

#include "api/audit/assessment.hpp"
#include "util/log.hpp"

namespace savi {
namespace {

constexpr Duration collection_interval = std::chrono::seconds(2);
/// For counts and times alone. The file's own time says for how long savid has watched.
constexpr Duration audit_write_interval = std::chrono::seconds(30);
/// Less than another host waits for an answer.
constexpr Duration longest_probing = std::chrono::seconds(3);
constexpr int collection_pause_factor = 50;
constexpr Duration probe_memory = std::chrono::minutes(1);
constexpr std::size_t most_probes = 256;

}  // namespace

void Auditor::start(bool filtering_went_on) {
    collected_ = wall_second();
    auto stored = read_audit(file_);
    if (!stored) log::warning("{}", loss_ = "the audit has begun anew: " + stored.error());
    audit.coverage.since = collected_;
    if (stored && stored->coverage) {
        audit.coverage = *stored->coverage;
        audit.restore(std::move(stored->rows));
        // A restart misses nothing, but a longer absence misses new ports and the frames that savid would
        // hold.
        if (!filtering_went_on || collected_ - stored->watched_until > 2 * audit_write_interval)
            audit.note_gap({std::min(stored->watched_until, collected_), collected_,
                            filtering_went_on ? "savid was not running" : "the filter was not attached"});
    }
    uncounted_ = maps_.losses().uncounted_drops;
    next_collection_ = BootClock::now();
}

void Auditor::collect() {
    if (BootClock::now() >= next_early_collection_) collect_now();
}

void Auditor::collect_now() {
    const auto start = BootClock::now();
    for (const auto& frames : maps_.take_refusals()) audit.note(frames);
    next_early_collection_ = start + collection_pause_factor * (BootClock::now() - start);
    const auto before = std::exchange(collected_, wall_second());
    if (const auto uncounted = maps_.losses().uncounted_drops;
        std::exchange(uncounted_, uncounted) != uncounted)
        audit.note_gap({before, collected_, "the kernel's table of refused sources was full"});
}

/// An address that is free as far as savi knows may be that of a host behind a trusted port.
void Auditor::probe(Time now) {
    std::vector<std::pair<Audit::Sender, AuditRowId>> without_link;
    for (const auto& [sender, entries] : audit.senders())
        for (const auto& row : entries) {
            if (row.finding != Finding::own || !row.needs_attention() || row.is_summary ||
                row.probed > now - probe_memory || probing_.size() >= most_probes ||
                probing_.contains(row.id))
                continue;
            const auto link = Assessment(audit, row).link();
            if (link.bridge == IfIndex::none) {
                without_link.emplace_back(sender, row.id);
                continue;
            }
            probing_.insert(row.id);
            probes_.ask_upstream(
                link, {row.address.value()}, std::nullopt,
                [this, owner = sender, id = row.id](bool was_answered, Time ended) {
                    probing_.erase(id);
                    audit.note_probe(owner, id, was_answered, ended);
                },
                now);
        }
    for (const auto& [sender, id] : without_link) audit.note_probe(sender, id, false, now);
}

void Auditor::update(std::function<void()> done) {
    const auto now = BootClock::now();
    collect_now();
    audit.review_all(now);
    probe(now);
    if (probing_.empty()) return done();
    waiters_.emplace_back(now + longest_probing, std::move(done));
}

void Auditor::advance(Time now) {
    if (!waiters_.empty() && probing_.empty()) probe(now);
    if (!waiters_.empty() && (probing_.empty() || waiters_.front().first <= now)) {
        probing_.clear();
        audit.review_all(now);
        for (const auto& [due, done] : std::exchange(waiters_, {})) done();
    }
    if (now >= next_collection_) {
        next_collection_ = now + collection_interval;
        collect_now();
        audit.review_some(now);
    }
    if (next_collection_ != never && (now >= next_write_ || (audit.must_store && error_.empty()))) write();
}

void Auditor::store(OnStored done) {
    if (awaiting_write_.size() >= most_probes) return done(Failure("the disk does not answer"));
    awaiting_write_.push_back(std::move(done));
    write();
}

/// One at a time, so that a disk that hangs costs no memory.
void Auditor::write() {
    if (is_writing_) return;
    next_write_ = BootClock::now() + audit_write_interval;
    const bool has_changes =
        std::exchange(audit.must_store, false) || !audit.unstored.empty() || needs_everything_;
    AuditChanges changes{.coverage = audit.coverage, .is_whole = std::exchange(needs_everything_, false)};
    const auto add_rows = [&](const Audit::Entries& entries) {
        std::ranges::copy_if(entries, std::back_inserter(changes.rows), &Audit::Entry::is_listed);
    };
    if (changes.is_whole) std::ranges::for_each(audit.senders() | std::views::values, add_rows);
    for (const auto& sender : std::exchange(audit.unstored, {})) {
        changes.senders.push_back(sender);
        if (!changes.is_whole && audit.senders().contains(sender)) add_rows(audit.senders().at(sender));
    }
    is_writing_ = true;
    disk_.submit(
        [this, has_changes, changes = std::move(changes), waiting = std::exchange(awaiting_write_, {})] {
            const bool is_touched = !has_changes && utimensat(AT_FDCWD, file_.c_str(), nullptr, 0) == 0;
            auto written = is_touched ? Result<>() : write_audit(file_, changes);
            post_([this, written = std::move(written), waiting, was_whole = changes.is_whole] {
                is_writing_ = false;
                needs_everything_ |= !written;
                // The second try writes everything, into a new file if need be.
                const bool tries_again = !written && !was_whole;
                if (!tries_again) error_ = written ? "" : written.error();
                for (const auto& done : waiting)
                    if (tries_again)
                        awaiting_write_.push_back(done);
                    else
                        done(written);
                if (tries_again || !awaiting_write_.empty()) write();
            });
        });
}

void Auditor::restore(StoredAudit stored) {
    if (!stored.coverage) return;
    audit.restore(std::move(stored.rows));
    auto& own = audit.coverage;
    if (stored.coverage->since < own.since) {
        auto later = std::exchange(own, *stored.coverage);
        if (stored.watched_until < later.since)
            audit.note_gap({stored.watched_until, later.since, "that is after the backup that was restored"});
        for (auto& gap : later.gaps) audit.note_gap(std::move(gap));
    }
    audit.must_store = true;
}

void Auditor::finish() {
    is_writing_ = false;
    write();
}

void Auditor::add_to(Health& health) const {
    for (const auto& [sender, entries] : audit.senders())
        for (const auto& row : entries)
            if (row.needs_attention()) ++health.audit_rows[row.finding];
    if (!loss_.empty()) health.warnings.push_back(loss_);
    if (!error_.empty()) health.warnings.push_back("the audit would not outlast a restart: " + error_);
}

}  // namespace savi
