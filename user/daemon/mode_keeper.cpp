#include "daemon/mode_keeper.hpp"

#include <sys/stat.h>

#include "util/files.hpp"
#include "util/log.hpp"

namespace savi {

Overrides outdated_modes(const Settings& settings, Time now) {
    Overrides changes;
    for (const auto& [id, choice] : settings.overrides.modes) {
        auto rest = choice;
        if (rest.trial_ends <= now) rest.trial_ends = never;
        if (rest.mode == settings.config.mode()) rest.mode.reset();
        if (rest != choice) changes.modes[id] = rest;
    }
    return changes;
}

Time ModeKeeper::next_due() const {
    const auto& settings = service_.settings();
    const auto chosen = settings.overrides.mode_of("").mode;
    if (noted_ != std::optional<std::optional<Mode>>(std::in_place, chosen)) return Time{};
    auto due = chosen == settings.config.mode() ? Time{} : never;
    for (const auto& [id, choice] : settings.overrides.modes) due = std::min(due, choice.trial_ends);
    return is_waiting_ ? never : due;
}

/// A trial ends also if the disk has failed.
void ModeKeeper::advance(Time now) {
    if (now < next_due()) return;
    write_note();
    if (std::exchange(is_waiting_, true)) return;
    service_.serialize([this] {
        is_waiting_ = false;
        const Plan plan{.overrides = outdated_modes(service_.settings(), BootClock::now())};
        if (plan.changes_nothing()) return;
        auto event = describe_plan(Via::savictl, plan, service_.settings(), service_.model());
        service_.apply_unstored(plan);
        service_.trace(std::move(event));
    });
}

void ModeKeeper::write_note() {
    const auto chosen = service_.settings().overrides.mode_of("").mode;
    if (noted_ && *noted_ == chosen) return;
    noted_.emplace(chosen);
    disk_.submit([chosen, file = service_.settings().config.instance.mode_note()] {
        if (!chosen) return void(unlink(file.c_str()));
        if (const auto written =
                write_file(file, chosen == Mode::monitor ? "monitor\n" : "enforce\n", S_IRUSR | S_IWUSR);
            !written)
            log::warning("the managers' hooks will go by the file's mode: {}", written.error());
    });
}

}  // namespace savi
