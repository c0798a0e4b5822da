#include "daemon/service_manager.hpp"

#include <systemd/sd-daemon.h>

namespace savi::service_manager {

void report_ready(EventLoop& loop) {
    sd_notify(0, "READY=1");
    std::uint64_t microseconds = 0;
    if (sd_watchdog_enabled(0, &microseconds) <= 0) return;
    const Duration interval = std::chrono::microseconds(microseconds / 3);
    const auto alarm = std::make_shared<EventLoop::Alarm>();
    *alarm = loop.make_alarm([alarm, interval] {
        report_alive();
        (*alarm)(BootClock::now() + interval);
    });
    (*alarm)(BootClock::now());
}

void report_alive() {
    sd_notify(0, "WATCHDOG=1");
}

void report_stopping() {
    sd_notify(0, "STOPPING=1");
}

}  // namespace savi::service_manager
