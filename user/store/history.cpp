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

template <class Use>
Result<> History::with_file(Use use) try {
    if (!file_) file_.emplace(path_);
    use(*file_);
    return {};
} catch (const StoreError& error) {
    file_.reset();
    auto message = error.message;
    if (error.kind == StoreError::Kind::damaged) {
        const auto kept = keep_damaged(path_, error.message);
        const std::lock_guard lock(mutex_);
        if (kept)
            damage_ = fmt::format("the history was damaged ({}) and is kept as {}", error.message, *kept);
        if (!kept) message = kept.error();
        needs_snapshot_ = true;
    }
    return Failure(fmt::format("cannot use {}: {}", printable(path_.string()), message));
}

void History::run(const OnStatusChange& on_status_change) {
    std::unique_lock lock(mutex_);
    for (bool last = false; !last;) {
        const auto urgent = [&] { return stopping_ || !questions_.empty(); };
        wake_.wait_for(lock, pruning_interval,
                       [&] { return urgent() || reconfigured_ || !waiting_.empty(); });
        wake_.wait_for(lock, error_.empty() ? history_batch_delay : retry_interval, urgent);
        auto entries = std::exchange(waiting_, {});
        const auto questions = std::exchange(questions_, {});
        const auto retention = retention_;
        const auto known = std::pair(error_, damage_);
        last = stopping_;
        reconfigured_ = false;
        lock.unlock();

        Result<> written;
        // While it is off, what it holds still ends and ages.
        if (std::error_code ignored; retention.enabled || std::filesystem::exists(path_, ignored))
            written = with_file([&](HistoryFile& file) { file.write(entries, retention, wall_second()); });
        for (const auto& question : questions) {
            std::vector<HistoryRecord> found;
            const auto read = with_file([&](const HistoryFile& file) { found = file.find(question.first); });
            question.second(read ? Result<std::vector<HistoryRecord>>(std::move(found))
                                 : Failure(read.error()));
        }
        if (written) {
            const bool had_snapshot = std::ranges::any_of(entries, is_snapshot);
            entries.clear();
            if (had_snapshot) malloc_trim(0);
        }

        lock.lock();
        error_ = written ? "" : written.error();
        if (damage_ != known.second) entries.clear();  // they speak of rows that are gone
        waiting_.insert(waiting_.begin(), std::move_iterator(entries.begin()),
                        std::move_iterator(entries.end()));
        if (known == std::pair(error_, damage_) && !(needs_snapshot_ && waiting_.empty())) continue;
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
    for (const auto& event : events)
        if (const auto* change = std::get_if<BindingEvent>(&event);
            change != nullptr && change->kind != EventKind::updated)
            waiting_.emplace_back(TimedChange{*change, now});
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
    questions_.emplace_back(std::move(query), std::move(done));
    wake_.notify_one();
}

std::string History::error() const {
    const std::lock_guard lock(mutex_);
    return error_.empty() ? damage_ : "the history is not written: " + error_;
}

}  // namespace savi
