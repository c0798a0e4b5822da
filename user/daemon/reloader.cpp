#include "daemon/reloader.hpp"

#include <malloc.h>

#include <algorithm>

#include "util/background.hpp"
#include "util/log.hpp"

namespace savi {
namespace {

constexpr std::size_t changes_per_step = 100;
constexpr Duration pause_while_busy = std::chrono::milliseconds(20);
/// A disk that hangs must not leave a reload half done.
constexpr Duration longest_pause = std::chrono::seconds(5);

}  // namespace

void Reloader::in_background(std::function<void()> task) {
    worker_ = std::jthread([earlier = std::move(worker_), task = std::move(task)]() mutable {
        if (earlier.joinable()) earlier.join();
        run_in_background();
        task();
    });
}

void Reloader::reload(Done done) {
    waiting_.push_back(std::move(done));
    if (under_way_.empty()) begin();
}

/// Only a reload changes the file's bindings, so the thread may read them.
void Reloader::begin() {
    under_way_ = std::exchange(waiting_, {});
    in_background([this] {
        auto reading = std::make_shared<Reading>(Reading{read_()});
        if (reading->config) reading->changes = changes_between(settings_.config, *reading->config);
        post_([this, reading = std::move(reading)]() mutable { on_read(std::move(reading)); });
    });
}

void Reloader::on_read(std::shared_ptr<Reading> reading) {
    reading_ = std::move(reading);
    auto& config = reading_->config;
    if (const auto checked = config ? check_reload(*config, settings_, admin_) : Failure(config.error());
        !checked) {
        log::error("reload refused, and nothing changed: {}", checked.error());
        return end(checked);
    }
    for (const auto& note : admin_.notes().of_kind(PortNote::Kind::file_user))
        if (!keeps_privilege(settings_.config, *config, note.port))
            reading_->renewed_names.push_back(note.port);
    std::swap(settings_.config.bindings, config->bindings);
    removes_first_ = admin_.table().count() + reading_->changes.added.size() > admin_.policy().capacity;
    has_settings_ = false;
    next_step_ = last_ready_ = BootClock::now();
    prepare_for_bindings(config->policy, next_step_);
    listeners_.wake();
}

/// They need their room kept, and their collisions decided by the new ranks.
void Reloader::prepare_for_bindings(const Policy& next, Time now) {
    auto& policy = settings_.config.policy;
    const auto earlier = policy.methods;
    policy.file_bindings = next.file_bindings;
    for (const auto family : families)
        for (const auto method : methods_by_precedence)
            policy.methods.at(family, method).rank = next.methods.at(family, method).rank;
    admin_.begin_reload();
    if (policy.methods != earlier) remove_outranked(now);
    admin_.set_policy(settings_.policy());
}

/// A binding that is about to go must not win by a new rank first.
void Reloader::remove_outranked(Time now) {
    for (const auto& [name, prefix] : reading_->changes.removed)
        if (const Port* port = admin_.ports().find(name);
            port != nullptr &&
            !std::ranges::all_of(admin_.table().manual_on_port(port->index, prefix), &Binding::in_force))
            state_file_bindings(*port, prefix, settings_, admin_, now);
}

bool Reloader::restate(FileChanges::List& list, std::size_t& quota, Time now) {
    for (; !list.empty() && quota > 0; list.pop_front(), --quota) {
        const auto& [name, prefix] = list.front();
        const Port* port = admin_.ports().find(name);
        if (port == nullptr) continue;
        state_file_bindings(*port, prefix, settings_, admin_, now);
        if (!admin_.guests().with(prefix).empty()) admin_.restate_guests(port->index, now);
    }
    return list.empty();
}

/// New bindings come before the settings and the old ones go after, so that no guest is cut off in between.
void Reloader::advance(Time now) {
    if (now < next_step_) return;
    const bool busy = listeners_.is_busy();
    if (!busy) last_ready_ = now;
    next_step_ = busy && now < last_ready_ + longest_pause ? now + pause_while_busy : now;
    auto quota = next_step_ == now ? changes_per_step : 0;
    auto& [added, removed] = reading_->changes;
    if ((removes_first_ && !restate(removed, quota, now)) || !restate(added, quota, now)) return;
    if (!std::exchange(has_settings_, true)) {
        std::swap(settings_.config, *reading_->config);
        std::swap(settings_.config.bindings, reading_->config->bindings);
        listeners_.on_settings();
    }
    if (!restate(removed, quota, now)) return;
    admin_.end_reload();
    for (const auto& name : reading_->renewed_names) admin_.hand_over(PortNote::Kind::file_user, name);
    listeners_.on_complete();
    end({});
}

void Reloader::end(const Result<>& outcome) {
    next_step_ = never;
    in_background([old = std::move(reading_)]() mutable {
        old.reset();
        malloc_trim(0);
    });
    for (const auto& done : std::exchange(under_way_, {})) done(outcome);
    if (under_way_.empty() && !waiting_.empty()) begin();
}

}  // namespace savi
