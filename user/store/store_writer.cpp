#include "store/store_writer.hpp"

#include <fmt/format.h>
#include <malloc.h>

#include <algorithm>
#include <future>

#include "util/log.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

constexpr Duration repair_interval = std::chrono::seconds(3);
/// Each try to write everything copies the table, so a large one is tried less often.
constexpr Duration repair_delay_per_row = std::chrono::microseconds(200);
/// A write that has made no progress for this long is reported.
constexpr Duration longest_stall = std::chrono::seconds(3);
constexpr Duration timeout_check_interval = std::chrono::milliseconds(200);

using Condition = Store::Condition;

std::string describe_missing(const StoredState& state) {
    return fmt::format("These may be lost: {}", fmt::join(state.incomplete, ", "));
}

}  // namespace

StoreWriter::StoreWriter(const Model& model, const Settings& settings, Listeners listeners, Post post)
    : model_(model),
      overrides_(settings.overrides),
      listeners_(std::move(listeners)),
      post_(std::move(post)),
      spare_(settings.config.instance.socket.string() + ".spare", Lasting::this_boot),
      store_(settings.config.instance.state_dir / "savi.db") {}

Result<StoredState> StoreWriter::load(Pinned pinned) {
    auto loaded = store_.load();
    if (!loaded) return Failure(loaded.error());
    auto& [state, condition] = *loaded;
    if (condition == Condition::replaced)
        loss_ = "What was changed since that was written is lost, but for the bindings in force";
    if (condition == Condition::damaged) loss_ = describe_missing(state);

    const bool needs_spare = condition != Condition::sound && condition != Condition::replaced;
    auto spare = needs_spare && pinned == Pinned::filter ? spare_.load() : Failure("");
    has_used_spare_ = spare && spare->condition == Condition::sound;
    if (pinned == Pinned::nothing || (needs_spare && !has_used_spare_)) spare_.discard_file();
    if (has_used_spare_) {
        if (condition != Condition::unreadable)
            loss_ =
                "Guests, settings and the bindings in force have been kept. Bindings of absent ports may be "
                "lost";
        if (condition == Condition::fresh) loss_ = "the database was deleted. " + loss_;
        spare->state.bindings = std::move(state.bindings);
        return std::move(spare->state);
    }
    if (condition == Condition::unreadable && pinned == Pinned::filter)
        return Failure(
            fmt::format("cannot read {} ({}). The filter stays as it is: mend that, and start savid again",
                        printable(store_.path().string()), store_.unread()));
    if (!state.shift) return std::move(state);
    auto& digests = loaded_.emplace(KeptBindings{*state.shift}).stale;
    digests.reserve(state.bindings.size());
    for (const auto& row : state.bindings) digests.push_back(digest_of(row));
    std::ranges::sort(digests);
    return std::move(state);
}

void StoreWriter::start() {
    catch_up();
    spare_.start([this](const Result<>& outcome) { post_([this, outcome] { on_spare_outcome(outcome); }); });
    store_.start([this](const Result<>& outcome) { post_([this, outcome] { on_outcome(outcome); }); });
}

/// The last write may find that another program has changed the file.
void StoreWriter::finish() {
    catch_up();
    const auto written = std::make_shared<std::promise<void>>();
    store_.sync([written](const Result<>&) { written->set_value(); });
    written->get_future().wait_for(longest_stall);
    catch_up();
}

void StoreWriter::store_overrides() {
    for (Store* each : {&spare_, &store_}) each->submit(overrides_);
}

void StoreWriter::store_overrides(const Overrides& changes) {
    if (!changes.methods.empty() || !changes.modes.empty()) return store_overrides();
    for (Store* each : {&spare_, &store_}) each->submit_changes(changes);
}

void StoreWriter::store_host_options() {
    for (Store* each : {&spare_, &store_}) each->submit(listeners_.host_options());
}

void StoreWriter::follow(const Effects& effects) {
    store_.submit(store_changes_in(effects.log));
    std::vector<Guest> guests;
    for (const auto& id : effects.guests) {
        const Guest* guest = model_.guests().find(id);
        guests.push_back(guest != nullptr ? *guest : Guest{.label = {.id = id}});
    }
    for (Store* each : {&spare_, &store_}) {
        each->submit(guests, effects.notes);
        if (effects.prefixes_changed) each->submit(model_.facts().advertised());
    }
}

void StoreWriter::sync(Duration timeout, Store::OnWritten done) {
    const auto now = BootClock::now();
    await_write(waiters_.emplace_back(std::make_shared<Waiter>(timeout, std::move(done))));
    next_timeout_check_ =
        std::min(next_timeout_check_, store_.stalled_for(now) > timeout ? now : now + timeout_check_interval);
}

void StoreWriter::await_write(const std::weak_ptr<Waiter>& waiter) {
    catch_up();
    const auto answer = [this, waiter](const Result<>& outcome) {
        const auto waiting = waiter.lock();
        if (!waiting) return;
        // If the file was damaged, a new one will take it.
        if (!outcome && !std::exchange(waiting->has_retried, true)) return await_write(waiter);
        waiters_.remove(waiting);
        waiting->done(outcome);
    };
    store_.sync([this, answer](const Result<>& outcome) {
        spare_.sync([this, answer, outcome](const Result<>&) { post_(std::bind_front(answer, outcome)); });
    });
}

StoredState StoreWriter::all_but_bindings() const {
    StoredState state{.overrides = overrides_,
                      .host_options = listeners_.host_options(),
                      .prefixes = model_.facts().advertised()};
    for (const auto& [id, guest] : model_.guests().all()) state.guests.push_back(guest);
    std::ranges::copy(model_.notes().all(), std::back_inserter(state.notes));
    return state;
}

void StoreWriter::catch_up() {
    if (spare_.needs_everything()) spare_.replace_all(all_but_bindings());
    if (!store_.needs_everything()) return;
    if (!store_.unread().empty()) return store_.sync([](const Result<>&) {});
    auto state = all_but_bindings();
    auto kept = std::exchange(loaded_, std::nullopt);
    const auto in_file = kept ? std::exchange(kept->stale, {}) : std::vector<RowDigest>();
    std::vector<bool> is_unchanged(in_file.size());
    const auto add = [&](NamedBinding row) {
        const auto digest = digest_of(row);
        if (const auto same = std::ranges::lower_bound(in_file, digest);
            same != in_file.end() && *same == digest)
            is_unchanged[same - in_file.begin()] = true;
        else
            state.bindings.push_back(std::move(row));
    };
    for (const auto& [key, entry] : model_.dormant().rows().entries()) add(entry.value);
    model_.table().for_each([&](const Binding& row) {
        if (is_durable(row)) add(model_.named(row).row());
    });
    for (std::size_t i = 0; kept && i < in_file.size(); ++i)
        if (!is_unchanged[i]) kept->stale.push_back(in_file[i]);
    store_.replace_all(std::move(state), std::move(kept));
    trim_after_write_ = true;
}

void StoreWriter::on_spare_outcome(const Result<>& outcome) {
    spare_error_ = outcome ? "" : outcome.error();
    if (!outcome) next_repair_ = std::min(next_repair_, BootClock::now() + repair_interval);
}

void StoreWriter::on_outcome(const Result<>& outcome) {
    if (auto recovered = store_.take_recovered()) {
        auto& state = recovered->state;
        if (recovered->condition == Condition::damaged) loss_ = describe_missing(state);
        // Their managers may have deleted some since.
        if (has_used_spare_)
            std::erase_if(state.guests, [](const Guest& guest) { return guest.manager != Manager::none; });
        log::info("the database has been read");
        listeners_.on_recovered(std::move(state));
        store_overrides();
        return catch_up();
    }
    if (const auto text = damage(); std::exchange(reported_damage_, text) != text) {
        log::error("{}. Filtering goes on, and the database is written anew", text);
        if (!outcome) return catch_up();
    }
    if (outcome) {
        if (std::exchange(trim_after_write_, false)) malloc_trim(0);
        if (!std::exchange(error_, {}).empty()) log::info("the database takes writes again");
        return;
    }
    if (error_.empty()) {
        error_ = outcome.error();
        log::error("{}. Filtering and learning go on, but a reboot would lose bindings", error_);
    }
    const auto rows = static_cast<std::int64_t>(model_.table().count());
    next_repair_ = std::min(next_repair_, BootClock::now() + repair_interval + repair_delay_per_row * rows);
}

void StoreWriter::advance(Time now) {
    if (now >= next_timeout_check_) {
        std::list<std::shared_ptr<Waiter>> late;
        std::ranges::copy_if(waiters_, std::back_inserter(late),
                             [&](const auto& each) { return store_.stalled_for(now) > each->timeout; });
        for (const auto& each : late) waiters_.remove(each);
        next_timeout_check_ = waiters_.empty() ? never : now + timeout_check_interval;
        for (const auto& each : late) each->done(Failure(describe_stall(now)));
    }
    if (now < next_repair_) return;
    next_repair_ = never;
    catch_up();
}

std::string StoreWriter::describe_stall(Time now) const {
    return fmt::format("a write to {} has hung for {} s", printable(store_.path().string()),
                       store_.stalled_for(now) / std::chrono::seconds(1));
}

std::string StoreWriter::error() const {
    if (const auto unread = store_.unread(); !unread.empty())
        return fmt::format("cannot read {} ({}). {}, and savid reads the file once it can",
                           printable(store_.path().string()), unread,
                           has_used_spare_ ? "What was in force stays so"
                                           : "Its guests, settings and bindings are not in force");
    const auto now = BootClock::now();
    return store_.stalled_for(now) > longest_stall ? describe_stall(now) : error_;
}

std::string StoreWriter::damage() const {
    const auto text = store_.damage();
    if (loss_.empty() && !text.empty()) return text + ". Nothing is lost, since savid was running";
    return text + (text.empty() ? "" : ". ") + loss_;
}

void StoreWriter::add_to(Problems& problems) const {
    if (const auto text = error(); !text.empty())
        (store_.unread().empty() ? problems.warnings : problems.faults).push_back(text);
    if (const auto text = damage(); !text.empty()) problems.warnings.push_back(text);
    if (!spare_error_.empty())
        problems.warnings.push_back("there is no spare copy of the guests and settings: " + spare_error_);
}

}  // namespace savi
