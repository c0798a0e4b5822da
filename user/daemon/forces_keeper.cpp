#include "daemon/forces_keeper.hpp"

#include "daemon/log.hpp"

namespace savi {

void ForcesKeeper::configure(const ForcesSection& section) {
    watching_ = !section.interfaces.empty();
    if (!watching_) tracker_ = forces::Tracker();
    tracker_.set_options(section.options);
    notifications_ = section.options.notifications;
}

void ForcesKeeper::on_copy(const Copy& copy) {
    if (watching_ && copy.chunk) tracker_.on_chunk(*copy.chunk, copy.time);
}

void ForcesKeeper::settle() {
    if (!watching_) return;
    if (const auto lost = maps_.losses().forces_chunks; std::exchange(lost_chunks_, lost) != lost)
        tracker_.on_loss(BootClock::now());
    for (const auto& event : tracker_.take_events()) {
        log_event(event);
        if (notifications_ != forces::Notifications::none)
            notify_(mib::notification_of(event, notifications_ == forces::Notifications::stats));
    }
}

/// A line a second, after a first hundred. RFC 5813 has every notification sent.
void ForcesKeeper::log_event(const forces::Event& event) {
    const auto now = BootClock::now();
    if (log_due_ > now + std::chrono::seconds(100)) return;
    log_due_ = std::max(log_due_, now) + std::chrono::seconds(1);
    const auto& ids = event.association.ids;
    log::info("the ForCES association of CE {} and FE {} is {}{}", to_string(ids.ce), to_string(ids.fe),
              event.cause.empty() ? "up" : "down: ", event.cause);
}

}  // namespace savi
