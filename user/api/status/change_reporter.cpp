#include "api/status/change_reporter.hpp"

#include "util/log.hpp"

namespace savi {

void ChangeReporter::report(ChangeEvent event, Time now) {
    if (event.empty()) return;
    if (event.imported == 0 || !event.changes.empty()) {
        if (!import_.empty()) send(std::exchange(import_, {}), now);
        return send(std::move(event), now);
    }
    import_.imported += event.imported;
    import_.removed.add(event.removed);
    import_.ports.merge(event.ports);
    advance(now);
}

void ChangeReporter::advance(Time now) {
    if (now < next_due()) return;
    import_due_ = now + import_interval;
    send(std::exchange(import_, {}), now);
}

void ChangeReporter::send(ChangeEvent event, Time now) {
    log::info("changed by {}: {}", to_string(event.via), summary_of(event));
    notify_(event);
    events_.publish(std::move(event), now);
}

}  // namespace savi
