// savid's part in a backup and a restore. savictl reads and writes the file itself.
#include <fmt/core.h>

#include "daemon/daemon.hpp"
#include "daemon/restore_plan.hpp"
#include "store/backup_file.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

constexpr Duration backup_disk_timeout = std::chrono::seconds(10);

std::unexpected<api::BadRequest> refusal(std::string message, api::ErrorCode code) {
    return std::unexpected(api::BadRequest{std::move(message), code});
}

/// As after a reboot, since the interfaces that it names may be others by now.
Result<StoredState> read_backed_up_state(const std::filesystem::path& file) {
    if (std::error_code ignored; !std::filesystem::exists(file, ignored))
        return Failure("no backup has been unpacked: run 'savictl restore FILE'");
    auto clock = ClockReading::now();
    clock.boot_id.clear();
    auto database = Database::open(file);
    auto state = database ? database->read(clock) : std::unexpected(database.error());
    if (!state || !state->damage.empty())
        return Failure("the backup's savi.db cannot be used: " +
                       (state ? state->damage : state.error().message));
    return *std::move(state);
}

}  // namespace

void Daemon::store_everything(const OnStored& done) {
    store_.sync(backup_disk_timeout, [this, done](const Result<>& stored) {
        if (!stored) return done(stored);
        auditor_.store([this, done](const Result<>& written) {
            if (!written || !settings_.config.history.enabled) return done(written);
            history_.find({.most = 1}, [done](const auto& found) { done(without_value(found)); });
        });
    });
    set_alarm();
}

void Daemon::restore_backup(const OnRestored& done) {
    const auto directory = unpacked_backup_in(settings_.config.instance.state_dir);
    disk_.submit([this, directory, done] {
        auto state = std::make_shared<Result<StoredState>>(read_backed_up_state(directory / "savi.db"));
        post_([this, state, audit = read_audit(directory / "audit.db"), done] {
            if (!*state || !audit)
                return done(refusal(*state ? audit.error() : state->error(), api::ErrorCode::invalid));
            serialize([this, state, audit, done] { restore_state(**state, *audit, done); });
        });
    });
}

void Daemon::restore_state(const StoredState& state, const StoredAudit& audit, const OnRestored& done) {
    constexpr std::size_t most_warnings = 64;
    Restored restored{
        .guests = static_cast<std::size_t>(std::ranges::count(state.guests, Manager::none, &Guest::manager))};
    const auto plan = plan_restore(state, settings_, engine_, BootClock::now(), restored.warnings);
    if (!plan) return done(refusal(plan.error(), api::ErrorCode::over_quota));
    restored.bindings = plan->stated.size();
    StoredState learned{.prefixes = state.prefixes};
    std::vector<HostOption> present;
    for (const auto& feature : features_) feature->add_host_options(present);
    if (present.empty()) learned.host_options = state.host_options;
    commit(*plan, [this, learned, audit, restored, done](const std::expected<Plan, Rejection>& undo) mutable {
        if (!undo) return done(refusal(undo.error().message, api::ErrorCode::not_stored));
        trace({.changes = {"restored a backup"}, .removed = undo->removed});
        auto& warnings = restored.warnings;
        for (const auto& row : undo->removed.named)
            if (row.method != Method::manual &&
                std::ranges::none_of(engine_.table().on_any_link(row.prefix),
                                     [&](const Binding* now) { return now->key.method == row.method; }))
                warnings.push_back(
                    fmt::format("{} on {} is displaced", to_string(row.prefix), printable(row.port)));
        if (const auto count = warnings.size(); count > most_warnings) {
            warnings.resize(most_warnings);
            warnings.push_back(fmt::format("and {} more", count - most_warnings));
        }
        take_recovered(learned);
        auditor_.restore(audit);
        history_.merge(unpacked_backup_in(settings_.config.instance.state_dir) / "history.db",
                       [restored, done](const Result<std::size_t>& merged) mutable {
                           if (!merged)
                               return done(refusal("all but the history is restored: " + merged.error(),
                                                   api::ErrorCode::failed));
                           restored.history = *merged;
                           done(restored);
                       });
    });
}

}  // namespace savi
