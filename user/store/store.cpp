#include "store/store.hpp"

#include <fmt/core.h>

#include "util/text.hpp"

namespace savi {
namespace {

/// Changes that nobody waits for gather this long, so that a burst costs one fsync.
constexpr std::chrono::milliseconds batch_delay(100);
/// Beyond this the disk is taken to have hung.
constexpr std::size_t most_waiting = 200'000;
/// How soon a change by another program is noticed.
constexpr std::chrono::seconds watch_interval(1);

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

Database::Outcome<Store::Loaded> Store::read() {
    Loaded loaded;
    if (!file_.is_empty()) {
        auto database = Database::open(file_.path());
        auto state = database ? database->read(ClockReading::now()) : std::unexpected(database.error());
        if (!state && state.error().kind != StoreError::Kind::damaged) return std::unexpected(state.error());
        loaded.state = state ? *std::move(state)
                             : StoredState{.damage = state.error().message, .incomplete = {"all rows"}};
    }
    const auto& damage = loaded.state.damage;
    const auto fate = damage.empty() ? file_.fate(loaded.state.mark) : "damaged (" + damage + ")";
    if (fate.empty()) {
        loaded.condition = file_.is_empty() ? Condition::fresh : Condition::sound;
    } else if (damage.empty() && !file_.is_empty()) {
        loaded.condition = Condition::replaced;
        const std::lock_guard lock(mutex_);
        damage_ = describe_loss("the database", fate, {});
    } else {
        loaded.condition = Condition::damaged;
        if (damage.empty()) loaded.state.incomplete = {"all rows"};
        fate_ = fate;
        std::ignore = set_aside();  // a failure is met again, and reported, at the first write
    }
    file_.accept();
    return loaded;
}

Result<Store::Loaded> Store::load() {
    auto loaded = read();
    if (loaded) return *std::move(loaded);
    const auto& error = loaded.error();
    if (error.kind == StoreError::Kind::too_new || error.kind == StoreError::Kind::busy)
        return Failure(fmt::format("cannot use {}: {}. {}", printable(path().string()), error.message,
                                   error.kind == StoreError::Kind::busy
                                       ? "Close the program that has it open"
                                       : "Run the newer savid, or move the file away to start afresh"));
    unread_ = error.message;
    return Loaded{.condition = Condition::unreadable};
}

Result<> Store::read_again() {
    auto loaded = read();
    const std::lock_guard lock(mutex_);
    if (unread_.empty()) return Failure("it has only just been read");
    if (loaded)
        recovered_ = *std::move(loaded);
    else
        unread_ = loaded.error().message;
    return Failure("it could not be read at start (" + unread_ + ")");
}

std::optional<Store::Loaded> Store::take_recovered() {
    const std::lock_guard lock(mutex_);
    if (!recovered_) return std::nullopt;
    unread_.clear();
    needs_everything_ = true;
    waiting_ = {};
    return std::exchange(recovered_, std::nullopt);
}

Result<> Store::set_aside() {
    database_.reset();
    const auto kept = file_.set_aside();
    if (!kept) return Failure(kept.error());
    const std::lock_guard lock(mutex_);
    damage_ = describe_loss("the database", std::exchange(fate_, {}), *kept);
    return {};
}

/// Whatever has happened to the file, the model still has it all. So a failure is enough to mend it.
Result<> Store::write(const WriteBatch& batch) {
    if (file_.was_changed()) {
        database_.reset();
        const auto found = read();
        if (found && found->condition == Condition::replaced) fate_ = file_.fate(found->state.mark);
        if (found && (!batch.replace_all || batch.kept)) return Failure("another program has changed it");
        if (!found) return Failure(found.error().message);
    }
    if (!fate_.empty())
        if (auto moved = set_aside(); !moved) return moved;
    if (!database_) {
        auto opened = Database::open(path(), lasting_);
        if (!opened) return Failure(opened.error().message);
        database_ = *std::move(opened);
        database_->report_progress([this] { progress_ = BootClock::now(); });
    }
    const auto written = database_->write(batch, ClockReading::now());
    if (written) {
        file_.note_write(*written);
        return {};
    }
    database_.reset();
    file_.accept();
    if (written.error().kind == StoreError::Kind::damaged)
        fate_ = "damaged (" + written.error().message + ")";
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
        const auto has_work = [&] {
            return urgent() || waiting_.overrides || waiting_.prefixes || !waiting_.bindings.empty() ||
                   !waiting_.guests.empty() || !waiting_.notes.empty() ||
                   waiting_.override_changes != Overrides{};
        };
        if (!wake_.wait_for(lock, watch_interval, has_work)) {
            if (needs_everything_) continue;
            lock.unlock();
            const bool was_changed = file_.was_changed();
            lock.lock();
            if (!was_changed) continue;
        }
        wake_.wait_for(lock, batch_delay, urgent);
        const auto batch = std::exchange(waiting_, {});
        const auto syncs = std::exchange(syncs_, {});
        const bool behind = needs_everything_;
        const bool is_unread = !unread_.empty();
        last = stopping_;
        lock.unlock();

        progress_ = BootClock::now();
        Result<> outcome = Failure("it is behind, after a write that failed or hung");
        if (is_unread || !behind) outcome = is_unread ? read_again() : write(batch);
        progress_ = never;
        if (!outcome)
            outcome =
                Failure(fmt::format("cannot write {}: {}", printable(path().string()), outcome.error()));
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
    waiting_.override_changes = {};
    wake_.notify_one();
}

void Store::submit_changes(const Overrides& changes) {
    const std::lock_guard lock(mutex_);
    if (!needs_everything_) waiting_.override_changes.overlay(changes);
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

std::string Store::unread() const {
    const std::lock_guard lock(mutex_);
    return unread_;
}

std::string Store::damage() const {
    const std::lock_guard lock(mutex_);
    return damage_;
}

}  // namespace savi
