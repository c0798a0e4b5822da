#include "store/history.hpp"

#include <fmt/format.h>
#include <malloc.h>

#include <algorithm>

#include "util/background.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

constexpr std::chrono::milliseconds history_batch_delay(500);
constexpr std::chrono::seconds retry_interval(3);
/// What has aged goes at each write, and at least this often.
constexpr std::chrono::hours pruning_interval(1);
/// How soon a change by another program is noticed.
constexpr std::chrono::seconds history_watch_interval(1);
/// A check that takes longer gives way to other work, and starts again later.
constexpr std::chrono::seconds longest_undisturbed_check(1);
/// Beyond this, further changes are given up, and a snapshot follows once there is room.
constexpr std::size_t most_waiting_records = 200'000;

bool is_snapshot(const HistoryEntry& entry) {
    return std::holds_alternative<TableSnapshot>(entry);
}

}  // namespace

History::~History() {
    if (!thread_.joinable()) return;
    {
        const std::lock_guard lock(mutex_);
        stopping_ = true;
    }
    wake_.notify_one();
    thread_.join();
}

void History::start(OnStatusChange on_status_change) {
    thread_ = std::thread([this, on_status_change = std::move(on_status_change)] {
        run_in_background();
        run(on_status_change);
    });
}

void History::note_loss(std::string text) {
    const std::lock_guard lock(mutex_);
    damage_ = std::move(text);
    ++losses_;
    needs_snapshot_ = true;
}

void History::open_file() {
    const auto fate = watched_.fate(file_.emplace(watched_.path()).mark());
    watched_.accept();
    if (std::exchange(fate_, fate) != fate && !fate.empty())
        note_loss(describe_loss("the history", fate, {}) + ", so records may be lost");
}

void History::replace_damaged_file(const std::string& cause) {
    const auto kept = watched_.set_aside();
    if (!kept) throw StoreError{StoreError::Kind::other, kept.error()};
    const auto text = describe_loss("the history", "damaged (" + cause + ")", *kept);
    note_loss(text);
    watched_.remove();
    const auto count = kept->empty() ? 0 : file_.emplace(watched_.path()).salvage(*kept);
    note_loss(fmt::format("{}. {} records were intact, and any others are lost", text, count));
    watched_.accept();
}

template <class Use>
Result<> History::with_file(Use use) try {
    if (watched_.was_changed()) {
        file_.reset();
        is_checked_ = false;
    }
    try {
        if (!file_) open_file();
        use(*file_);
    } catch (const StoreError& error) {
        file_.reset();
        if (error.kind == StoreError::Kind::damaged) replace_damaged_file(error.message);
        throw;
    }
    return {};
} catch (const StoreError& error) {
    file_.reset();
    watched_.accept();
    return Failure(fmt::format("cannot use {}: {}", printable(watched_.path().string()), error.message));
}

/// Records age slowly, in case the clock is wrong. So those that are too old may still be there.
void History::answer(HistoryQuery query, const OnFound& done, const Retention& retention) {
    auto& during = query.during ? *query.during : query.during.emplace(WallSecond::min(), WallSecond::max());
    during.first = std::max(during.first, wall_second() - retention.age);
    std::vector<HistoryRecord> found;
    const auto read = with_file([&](const HistoryFile& file) { found = file.find(query); });
    done(read ? Result<std::vector<HistoryRecord>>(std::move(found)) : Failure(read.error()));
}

void History::check_file() {
    if (is_checked_ || !file_) return;
    const auto interrupts = [this, until = BootClock::now() + longest_undisturbed_check] {
        const std::lock_guard lock(mutex_);
        return BootClock::now() > until &&
               (stopping_ || !questions_.empty() || waiting_.size() > most_waiting_records / 4);
    };
    if (!with_file([&](const HistoryFile& file) { is_checked_ = file.check(interrupts); }))
        is_checked_ = true;
}

void History::run(const OnStatusChange& on_status_change) {
    std::unique_lock lock(mutex_);
    for (bool last = false; !last;) {
        const auto urgent = [&] { return stopping_ || !questions_.empty(); };
        const auto has_work = [&] { return urgent() || reconfigured_ || !waiting_.empty(); };
        for (bool is_due = false; !is_due && !wake_.wait_for(lock, history_watch_interval, has_work);) {
            lock.unlock();
            is_due = watched_.was_changed() || (file_ && !is_checked_) ||
                     BootClock::now() > last_write_ + pruning_interval;
            lock.lock();
        }
        wake_.wait_for(lock, error_.empty() ? history_batch_delay : retry_interval, urgent);
        auto entries = std::exchange(waiting_, {});
        const auto questions = std::exchange(questions_, {});
        const auto retention = retention_;
        const auto known = std::pair(error_, losses_);
        last = stopping_;
        reconfigured_ = false;
        lock.unlock();

        Result<> written;
        // While it is off, what it holds still ends and ages.
        const auto now = BootClock::now();
        const auto elapsed = now - std::exchange(last_write_, now);
        if (retention.enabled || !watched_.is_empty())
            written = with_file([&](HistoryFile& file) {
                watched_.note_write(file.write(entries, retention, wall_second(), elapsed));
                fate_.clear();
            });
        else
            watched_.accept();
        for (const auto& question : questions) question(retention);
        if (written && !last) check_file();
        if (written) {
            const bool had_snapshot = std::ranges::any_of(entries, is_snapshot);
            entries.clear();
            if (had_snapshot) malloc_trim(0);
        }

        lock.lock();
        error_ = written ? "" : written.error();

        waiting_.insert(waiting_.begin(), std::move_iterator(entries.begin()),
                        std::move_iterator(entries.end()));
        if (known == std::pair(error_, losses_) && !(needs_snapshot_ && waiting_.empty())) continue;
        lock.unlock();
        on_status_change();
        lock.lock();
    }
}

void History::configure(const Retention& retention) {
    const std::lock_guard lock(mutex_);
    needs_snapshot_ |= retention.enabled != retention_.enabled;
    retention_ = retention;
    reconfigured_ = true;
    wake_.notify_one();
}

void History::submit(TableSnapshot table) {
    const std::lock_guard lock(mutex_);
    waiting_.emplace_back(std::move(table));
    needs_snapshot_ = false;
    wake_.notify_one();
}

void History::submit(std::span<const Event> events) {
    const auto now = wall_second();
    const std::lock_guard lock(mutex_);
    if (needs_snapshot_ || !retention_.enabled) return;
    if (waiting_.empty()) wake_.notify_one();
    for (const auto& event : events) {
        if (const auto* port = std::get_if<PortEvent>(&event)) {
            users_.erase(port->port);
            if (port->kind == EventKind::added) users_[port->port] = ++last_user_;
        } else if (const auto& change = std::get<BindingEvent>(event); change.kind != EventKind::updated) {
            const auto user = users_.find(change.snapshot.port);
            waiting_.emplace_back(
                TimedChange{change, now, user != users_.end() ? user->second : first_user_});
        }
    }
    needs_snapshot_ = waiting_.size() > most_waiting_records;
}

bool History::needs_snapshot() const {
    const std::lock_guard lock(mutex_);
    return needs_snapshot_ &&
           waiting_.size() <= most_waiting_records;  // while the disk takes nothing, it would not help
}

bool History::is_behind() const {
    const std::lock_guard lock(mutex_);
    return error_.empty() && waiting_.size() > most_waiting_records / 2;
}

void History::find(HistoryQuery query, OnFound done) {
    const std::lock_guard lock(mutex_);
    questions_.emplace_back(std::bind_front(&History::answer, this, std::move(query), std::move(done)));
    wake_.notify_one();
}

void History::merge(std::filesystem::path backup, OnMerged done) {
    const std::lock_guard lock(mutex_);
    questions_.emplace_back(
        [this, backup = std::move(backup), done = std::move(done)](const Retention& retention) {
            std::size_t count = 0;
            if (std::error_code ignored; !retention.enabled || !std::filesystem::exists(backup, ignored))
                return done(count);
            const auto merged = with_file([&](HistoryFile& file) {
                count = file.merge(backup);
                watched_.accept();
            });
            done(merged ? Result<std::size_t>(count) : Failure(merged.error()));
        });
    wake_.notify_one();
}

std::string History::error() const {
    const std::lock_guard lock(mutex_);
    return error_.empty()
               ? damage_
               : "the history is not written: " + error_ + (damage_.empty() ? "" : ". Earlier, " + damage_);
}

}  // namespace savi
