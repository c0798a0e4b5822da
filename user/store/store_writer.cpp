#include "store/store_writer.hpp"

#include <malloc.h>

#include <algorithm>

#include "util/log.hpp"

namespace savi {
namespace {

constexpr Duration repair_interval = std::chrono::seconds(3);
/// Each try to write everything copies the table, so a large one is tried less often.
constexpr Duration repair_delay_per_row = std::chrono::microseconds(200);

}  // namespace

Result<StoredState> StoreWriter::load() {
    auto state = store_.load();
    if (!state || !state->shift) return state;
    auto& digests = loaded_.emplace(KeptBindings{*state->shift}).stale;
    digests.reserve(state->bindings.size());
    for (const auto& row : state->bindings) digests.push_back(digest_of(row));
    std::ranges::sort(digests);
    return state;
}

void StoreWriter::start() {
    catch_up();
    store_.start([this](const Result<>& outcome) { post_([this, outcome] { on_outcome(outcome); }); });
}

void StoreWriter::follow(const Effects& effects) {
    store_.submit(store_changes_in(effects.log));
    std::vector<Guest> guests;
    for (const auto& id : effects.guests) {
        const Guest* guest = model_.guests().find(id);
        guests.push_back(guest != nullptr ? *guest : Guest{.label = {.id = id}});
    }
    store_.submit(std::move(guests), effects.notes);
    if (effects.prefixes_changed) store_.submit(model_.facts().advertised());
}

void StoreWriter::sync(Store::OnWritten done) {
    catch_up();
    store_.sync([this, done = std::move(done)](const Result<>& outcome) {
        post_([done, outcome] { done(outcome); });
    });
}

void StoreWriter::catch_up() {
    if (!store_.needs_everything()) return;
    StoredState state{
        .overrides = overrides_, .host_options = host_options_(), .prefixes = model_.facts().advertised()};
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
    for (const auto& [id, guest] : model_.guests().all()) state.guests.push_back(guest);
    std::ranges::copy(model_.notes().all(), std::back_inserter(state.notes));
    store_.replace_all(std::move(state), std::move(kept));
    trim_after_write_ = true;
}

void StoreWriter::on_outcome(const Result<>& outcome) {
    if (const auto damage = store_.damage(); std::exchange(reported_damage_, damage) != damage)
        log::error("{}. Filtering goes on, and a new database is written", damage);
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
    if (now < next_repair_) return;
    next_repair_ = never;
    catch_up();
}

void StoreWriter::add_to(Problems& problems) const {
    if (!error_.empty()) problems.warnings.push_back(error_);
    if (const auto damage = store_.damage(); !damage.empty()) problems.warnings.push_back(damage);
}

}  // namespace savi
