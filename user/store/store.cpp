#include "store/store.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace savi {
namespace {

namespace fs = std::filesystem;

/// Changes that nobody waits for gather this long, so that a burst costs one fsync.
constexpr std::chrono::milliseconds batch_delay(100);
/// Beyond this the disk is taken to have hung.
constexpr std::size_t most_waiting = 200'000;

}  // namespace

Store::~Store() {
    if (!thread_.joinable()) return;
    {
        const std::lock_guard lock(mutex_);
        stopping_ = true;
    }
    wake_.notify_one();
    thread_.join();
}

Result<StoredState> Store::load() {
    std::error_code ignored;
    if (!fs::exists(file_, ignored) && !ignored) return StoredState{};
    auto database = Database::open(file_);
    auto state = database ? database->read(ClockReading::now()) : std::unexpected(database.error());
    if (state) return *std::move(state);

    const auto& error = state.error();
    if (error.kind == StoreError::Kind::too_new || error.kind == StoreError::Kind::busy)
        return Failure(fmt::format("cannot use {}: {}. {}", printable(file_.string()), error.message,
                                   error.kind == StoreError::Kind::busy
                                       ? "Close the program that has it open"
                                       : "Run the newer savid, or move the file away to start afresh"));
    if (error.kind != StoreError::Kind::damaged) {
        unread_ = error.message;
        return StoredState{};
    }
    unreadable_ = error.message;
    std::ignore = set_aside(unreadable_);  // a failure is met again, and reported, at the first write
    return StoredState{};
}

Result<> Store::set_aside(const std::string& cause) {
    database_.reset();
    const auto kept = keep_damaged(file_, cause);
    if (!kept) return Failure(kept.error());
    const std::lock_guard lock(mutex_);
    damage_ = fmt::format("the database was damaged ({}) and is kept as {}", cause, *kept);
    unreadable_.clear();
    return {};
}

Result<> Store::write(const WriteBatch& batch) {
    if (!unread_.empty())
        return Failure("it could not be read at start (" + unread_ + "): mend that, and restart savid");
    if (!unreadable_.empty())
        if (auto moved = set_aside(unreadable_); !moved) return moved;
    if (!database_) {
        auto opened = Database::open(file_);
        if (!opened) return Failure(opened.error().message);
        database_ = *std::move(opened);
    }
    const auto written = database_->write(batch, ClockReading::now());
    if (written) return {};
    database_.reset();
    if (written.error().kind == StoreError::Kind::damaged) unreadable_ = written.error().message;
    return Failure(written.error().message);
}

void Store::start(OnWritten on_outcome) {
    thread_ = std::thread([this, on_outcome = std::move(on_outcome)] { run(on_outcome); });
}

void Store::run(const OnWritten& on_outcome) {
    std::unique_lock lock(mutex_);
    for (bool last = false; !last;) {
        const auto urgent = [&] {
            return stopping_ || !syncs_.empty() || waiting_.replace_all || waiting_.host_options;
        };
        wake_.wait(lock, [&] {
            return urgent() || waiting_.overrides || waiting_.prefixes || !waiting_.bindings.empty() ||
                   !waiting_.guests.empty() || !waiting_.notes.empty();
        });
        wake_.wait_for(lock, batch_delay, urgent);
        const auto batch = std::exchange(waiting_, {});
        const auto syncs = std::exchange(syncs_, {});
        const bool behind = needs_everything_;
        last = stopping_;
        lock.unlock();

        auto outcome = behind ? Failure("it is behind, after a write that failed or hung") : write(batch);
        if (!outcome)
            outcome = Failure(fmt::format("cannot write {}: {}", printable(file_.string()), outcome.error()));
        lock.lock();
        if (!outcome && !waiting_.replace_all) {
            needs_everything_ = true;
            waiting_ = {};
        }
        lock.unlock();
        on_outcome(outcome);
        for (const auto& done : syncs) done(outcome);
        lock.lock();
    }
}

void Store::replace_all(StoredState state, std::optional<KeptBindings> kept) {
    WriteBatch batch{.replace_all = true,
                     .overrides = std::move(state.overrides),
                     .host_options = std::move(state.host_options),
                     .prefixes = std::move(state.prefixes),
                     .guests = std::move(state.guests),
                     .kept = std::move(kept)};
    for (auto& note : state.notes) batch.notes.push_back({std::move(note)});
    batch.bindings.reserve(state.bindings.size());
    for (; !state.bindings.empty(); state.bindings.pop_front())
        batch.bindings.push_back({.row = std::move(state.bindings.front())});
    const std::lock_guard lock(mutex_);
    waiting_ = std::move(batch);
    whole_size_ = waiting_.bindings.size();
    needs_everything_ = false;
    wake_.notify_one();
}

bool Store::needs_everything() const {
    const std::lock_guard lock(mutex_);
    return needs_everything_;
}

void Store::submit(std::vector<StoreChange> changes) {
    if (changes.empty()) return;
    const std::lock_guard lock(mutex_);
    if (needs_everything_) return;
    auto& bindings = waiting_.bindings;
    if (bindings.size() > most_waiting + (waiting_.replace_all ? whole_size_ : 0)) {
        needs_everything_ = true;
        waiting_ = {};
        syncs_.emplace_back([](const Result<>&) {});  // so that the thread reports it
    } else {
        const bool was_idle = bindings.empty();
        std::ranges::move(changes, std::back_inserter(bindings));
        if (!was_idle) return;
    }
    wake_.notify_one();
}

void Store::submit(const Overrides& overrides) {
    const std::lock_guard lock(mutex_);
    if (!needs_everything_) waiting_.overrides = overrides;
    wake_.notify_one();
}

void Store::submit(std::vector<HostOption> options) {
    const std::lock_guard lock(mutex_);
    if (!needs_everything_) waiting_.host_options = std::move(options);
    wake_.notify_one();
}

void Store::submit(std::vector<LearnedPrefix> prefixes) {
    const std::lock_guard lock(mutex_);
    if (!needs_everything_) waiting_.prefixes = std::move(prefixes);
    wake_.notify_one();
}

void Store::submit(std::vector<Guest> guests, std::vector<NoteChange> notes) {
    if (guests.empty() && notes.empty()) return;
    const std::lock_guard lock(mutex_);
    if (needs_everything_) return;
    std::ranges::move(guests, std::back_inserter(waiting_.guests));
    std::ranges::move(notes, std::back_inserter(waiting_.notes));
    wake_.notify_one();
}

void Store::sync(OnWritten done) {
    const std::lock_guard lock(mutex_);
    syncs_.push_back(std::move(done));
    wake_.notify_one();
}

std::string Store::damage() const {
    const std::lock_guard lock(mutex_);
    return damage_;
}

}  // namespace savi
