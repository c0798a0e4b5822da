#include "etcd/syncer.hpp"

#include <fmt/core.h>

#include "etcd/survey.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::etcd {
namespace {

using namespace std::chrono_literals;

constexpr Duration renewal_interval = 5s;
constexpr Duration report_interval = 2s;
constexpr Duration audit_interval = 15s;
constexpr std::size_t claims_per_audit = 16;
/// An etcd that is only overloaded is given longer each time, or the hosts would keep it so.
constexpr Duration min_timeout = 3s;
constexpr Duration max_timeout = 24s;
constexpr Duration longest_pause = 2s;
constexpr std::size_t most_conflicts = 8;
constexpr std::size_t most_removals = 4096;
constexpr std::size_t most_errands = 32;

}  // namespace

Result<> look_for_later_layout(Client& client, const Keys& keys, SkippedRecords& skipped) {
    const auto pages = client.run(std::array<Operation, 1>{Get{keys.later_layouts(), Get::What::keys, 1}});
    if (pages && !pages->front().entries.empty())
        skipped.note(
            fmt::format("keys such as {} are skipped: they are of a later version of savi, whose hosts this "
                        "one does not see",
                        in_quotes(pages->front().entries.front().key)));
    return without_value(pages);
}

Syncer::Syncer(const cluster::Setup& setup, Mailbox<SyncLetter>& mailbox, SkippedRecords& skipped,
               const Tell& tell, const std::stop_token& stop)
    : setup_(setup), mailbox_(mailbox), skipped_(skipped), tell_(tell), stop_(stop), timeout_(min_timeout) {}

void Syncer::run() {
    while (!stop_.stop_requested()) {
        const auto due = connected_ ? std::min({ledger_.next_due(), next_renewal_,
                                                removals_.empty() && errands_.empty() ? never : Time{}})
                                    : next_attempt_;
        for (auto& letter : mailbox_.take(stop_, std::min(due, next_report_)))
            take(std::move(letter), BootClock::now());
        if (connected_ || BootClock::now() >= next_attempt_)
            if (auto done = connected_ ? work(BootClock::now()) : connect(); !done)
                fail(std::move(done.error()));
        const auto now = BootClock::now();
        if (now >= next_report_ || (connected_ && was_behind_ && ledger_.next_due() > now)) tell_report(now);
    }
}

void Syncer::take(SyncLetter letter, Time now) {
    if (const auto* poked = std::get_if<Poked>(&letter)) {
        if (!poked->id.starts_with(question_mark)) return ledger_.poke(poked->id, now);
        return add_errand([this, id = poked->id] {
            const auto asked = take_question(client_, keys_, host_, id);
            if (asked && *asked) tell_(**asked);
            return without_value(asked);
        });
    }
    if (auto* message = std::get_if<cluster::ToAgent>(&letter))
        return take_from_savid(std::move(*message), now);
    if (auto& ended = std::get<WatchEnded>(letter); connected_ && ended.watch == watch_id_)
        fail(std::move(ended.cause));
}

void Syncer::take_from_savid(cluster::ToAgent message, Time now) {
    if (ledger_.take(message, now)) return;
    if (auto* answer = std::get_if<cluster::Answer>(&message))
        return add_errand(
            [this, own = std::move(*answer)] { return put_answer(client_, keys_, host_, own); });
    if (auto* removal = std::get_if<cluster::RemoveClaim>(&message);
        removal != nullptr && removals_.size() < most_removals)
        removals_.push_back(std::move(removal->claim));
    else if (const auto* conflict = std::get_if<cluster::Conflict>(&message)) {
        const auto& id = conflict->lost.id;
        conflicts_.push_back({{"time", wall_second().time_since_epoch().count()},
                              {"subject", id.subject()},
                              {"network", printable(id.network)},
                              {"port", printable(id.port)},
                              {"winner", printable(conflict->winner)}});
        if (conflicts_.size() > most_conflicts) conflicts_.pop_front();
        next_renewal_ = std::min(next_renewal_, now + 500ms);
    }
}

void Syncer::add_errand(std::function<Result<>()> errand) {
    if (connected_ && errands_.size() < most_errands) errands_.push_back(std::move(errand));
}

void Syncer::fail(std::string cause) {
    if (client_.has_timed_out() && failures_ >= setup_.config.endpoints.size())
        timeout_ = std::min(2 * timeout_, max_timeout);
    watcher_ = {};
    connected_ = false;
    cause_ = std::move(cause);
    removals_.clear();
    errands_.clear();
    ++endpoint_;
    // The other members are tried at once, and nobody hears of it unless they fail too.
    const auto rounds = ++failures_ / (setup_.config.endpoints.size() + 1);
    const auto pause = std::min<Duration>(250ms * rounds, longest_pause);
    const auto now = BootClock::now();
    next_attempt_ = now + pause / 2 + part_of(pause / 2);
    next_report_ = rounds == 0 ? now + report_interval : now;
}

Duration Syncer::part_of(Duration span) {
    return Duration(std::uniform_int_distribution<Duration::rep>(0, span.count())(random_));
}

Result<> Syncer::connect() {
    client_.use_endpoint(endpoint_);
    client_.set_timeout(timeout_);
    const auto revision = announce();
    if (!revision) return Failure(revision.error());
    if (auto read = read_own_keys(); !read) return read;
    watch(Revision{std::to_underlying(*revision) + 1});
    connected_ = true;
    next_report_ = BootClock::now();
    // Hosts that connect together must not stay in time with each other.
    next_renewal_ = next_report_ + part_of(renewal_interval);
    next_audit_ = next_report_ + part_of(audit_interval);
    return {};
}

/// What was left in the inbox needs no reading, since every claim is checked after this.
Result<Revision> Syncer::announce() {
    const auto alive = keys_.alive(host_);
    const auto found = client_.run(std::array<Operation, 1>{Get{{alive}}});
    if (!found) return Failure(found.error());
    const auto earlier = found->front().entries.empty() ? Entry{} : found->front().entries.front();
    if (const auto instance = text_at(parse_document(earlier.value).value_or(Document()), "instance");
        !instance.empty() && instance != setup_.instance)
        return Failure(
            fmt::format("another savid has the name {}. Give each its own cluster.host. After a reboot, this "
                        "ends within {} s",
                        in_quotes(host_), lease_time.count()));
    const auto lease = client_.grant(lease_time);
    if (!lease) return Failure(lease.error());
    lease_ = *lease;
    written_status_ = status_of(report(BootClock::now()));
    const auto inbox = keys_under(keys_.inbox(host_));
    const Document known{{"version", cluster::record_version}, {"savid", SAVI_VERSION}};
    const auto outcome = client_.transact(
        std::array<Operation, 4>{Put{alive, written_status_, lease_}, Put{keys_.host(host_), known.dump()},
                                 Put{inbox.first, "", lease_}, Erase{{inbox.first + '\0', inbox.end}}},
        std::array{Guard{alive, earlier.modified}});
    if (!outcome) return Failure(outcome.error());
    if (!outcome->done) return Failure("the status of this host has changed in etcd while it connected");
    return outcome->revision;
}

Result<> Syncer::read_own_keys() {
    const auto entries = client_.list(keys_under(keys_.claims_of(host_)));
    if (!entries) return Failure(entries.error());
    std::vector<Stored> listed;
    std::vector<Operation> unreadable;
    for (const auto& entry : *entries) {
        auto claim = read_claim(entry);
        if (claim) {
            listed.push_back(*std::move(claim));
            continue;
        }
        skipped_.note(claim.error());
        unreadable.emplace_back(Erase{{entry.key}});
    }
    // They are this host's to write, and what it still claims is written anew.
    if (const auto erased = client_.run(unreadable); !erased) return without_value(erased);
    ledger_.reset(std::move(listed), BootClock::now());
    return look_for_later_layout(client_, keys_, skipped_);
}

void Syncer::watch(Revision from) {
    watch_id_ = WatchId{std::to_underlying(watch_id_) + 1};
    watcher_ = std::jthread([this, from, id = watch_id_, endpoint = endpoint_](const std::stop_token& stop) {
        Client client(setup_.config, stop);
        client.use_endpoint(endpoint);
        const auto inbox = keys_.inbox(host_);
        const auto on_change = [&](const std::string& key, bool erased) {
            if (key == inbox && erased)
                mailbox_.put(WatchEnded{id, "this host's keys have been deleted in etcd"});
            if (key != inbox && !erased && key.starts_with(inbox))
                mailbox_.put(Poked{key.substr(inbox.size())});
        };
        mailbox_.put(WatchEnded{id, client.watch(keys_under(inbox), from, on_change)});
    });
}

Result<> Syncer::work(Time now) {
    if (now >= next_renewal_) return renew(report(now), now);
    if (!errands_.empty()) {
        const auto errand = std::move(errands_.front());
        errands_.pop_front();
        if (auto done = errand(); !done) return done;
    }
    if (ledger_.next_due() <= now) return writer_.do_jobs(now);
    if (removals_.empty()) return {};
    const auto claim = std::move(removals_.front());
    removals_.pop_front();
    return writer_.remove(claim);
}

Result<> Syncer::renew(const ClusterReport& report, Time now) {
    if (auto renewed = client_.keep_alive(lease_); !renewed) return renewed;
    next_renewal_ = BootClock::now() + renewal_interval / 2 + part_of(renewal_interval);
    if (report.behind == 0) {
        failures_ = 0;
        client_.set_timeout(timeout_ = min_timeout);
    }
    if (const auto status = status_of(report); status != written_status_) {
        written_status_ = status;
        if (const auto written =
                client_.run(std::array<Operation, 1>{Put{keys_.alive(host_), status, lease_}});
            !written)
            return without_value(written);
    }
    return now >= next_audit_ ? audit(now) : Result<>();
}

/// It finds what a write that timed out has done after all, and what people have done by hand.
Result<> Syncer::audit(Time now) {
    next_audit_ = now + audit_interval;
    const auto pages =
        client_.run(std::array<Operation, 1>{Get{keys_under(keys_.claims_of(host_)), Get::What::count}});
    if (!pages) return Failure(pages.error());
    if (pages->front().count != ledger_.stored_count())
        return Failure("something else has changed this host's claims in etcd");
    ledger_.audit(claims_per_audit, now);
    return {};
}

ClusterReport Syncer::report(Time now) {
    ClusterReport report{
        .connected = connected_, .endpoint = client_.endpoint(), .cause = connected_ ? "" : cause_};
    ledger_.add_to(report, now);
    skipped_.add_to(report);
    return report;
}

/// It has no figure that changes with each claim, so a host that is in step writes nothing.
std::string Syncer::status_of(const ClusterReport& report) const {
    return Document{{"version", cluster::record_version},
                    {"instance", setup_.instance},
                    {"answers", true},
                    {"behind", !connected_ || report.lag > Ledger::lateness ? report.behind : 0},
                    {"throttled", report.throttled},
                    {"conflicts", conflicts_}}
        .dump();
}

void Syncer::tell_report(Time now) {
    auto current = report(now);
    next_report_ = now + report_interval;
    // The other hosts hear at once that this one is in step again.
    if (std::exchange(was_behind_, current.behind != 0) && !was_behind_ &&
        status_of(current) != written_status_)
        next_renewal_ = now;
    if (connected_ || !cause_.empty()) tell_(std::move(current));
}

}  // namespace savi::etcd
