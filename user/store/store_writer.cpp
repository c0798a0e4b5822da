#include "store/store_writer.hpp"

#include <malloc.h>

#include <algorithm>

#include "api/feature.hpp"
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

void StoreWriter::take(Effects& effects) {
    store_.submit(std::exchange(effects.stored, {}));
    std::vector<Guest> guests;
    for (const auto& id : effects.guests) {
        const Guest* guest = model_.engine().guests().find(id);
        guests.push_back(guest != nullptr ? *guest : Guest{.label = {.id = id}});
    }
    store_.submit(std::move(guests), std::exchange(effects.port_users, {}));
    if (effects.prefixes_changed) store_.submit(model_.engine().facts().advertised());
}

void StoreWriter::sync(Store::OnWritten done) {
    catch_up();
    store_.sync([this, done = std::move(done)](const Result<>& outcome) {
        post_([done, outcome] { done(outcome); });
    });
}

std::vector<HostOption> StoreWriter::host_options() const {
    std::vector<HostOption> options;
    for (const auto& feature : model_.features()) feature->add_host_options(options);
    return options;
}

void StoreWriter::catch_up() {
    if (!store_.needs_everything()) return;
    const Engine& engine = model_.engine();
    StoredState state{.overrides = model_.settings().overrides,
                      .host_options = host_options(),
                      .prefixes = engine.facts().advertised()};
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
    for (const auto& [key, entry] : engine.dormant().rows().entries()) add(entry.value);
    engine.table().for_each([&](const Binding& row) {
        if (is_durable(row)) add(engine.named(row));
    });
    for (std::size_t i = 0; kept && i < in_file.size(); ++i)
        if (!is_unchanged[i]) kept->stale.push_back(in_file[i]);
    for (const auto& [id, guest] : engine.guests().all()) state.guests.push_back(guest);
    for (const auto& [name, user] : engine.port_users().all()) state.port_users.push_back(user);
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
    const auto rows = static_cast<std::int64_t>(model_.engine().table().count());
    next_repair_ = std::min(next_repair_, BootClock::now() + repair_interval + repair_delay_per_row * rows);
}

void StoreWriter::advance(Time now) {
    if (now < next_repair_) return;
    next_repair_ = never;
    catch_up();
}

void StoreWriter::add_to(Health& health) const {
    health.store_error = error_;
    if (!error_.empty()) health.warnings.push_back(error_);
    if (const auto damage = store_.damage(); !damage.empty()) health.warnings.push_back(damage);
}

}  // namespace savi
