// What systemd wants to hear from a service. Without systemd, these do nothing.
#pragma once

#include "daemon/event_loop.hpp"

namespace savi::service_manager {

/// Also feeds the watchdog from the loop, so that a loop that hangs gets savid restarted.
void report_ready(EventLoop& loop);
/// For work that keeps the loop for long.
void report_alive();
void report_stopping();

}  // namespace savi::service_manager
