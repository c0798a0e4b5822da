// FORCES-MIB (RFC 5813).
#pragma once

#include "api/status/mib.hpp"
#include "features/forces/tracker.hpp"

namespace savi::mib {

Module forces_module(const forces::Tracker& tracker, std::function<bool()> is_watching);
Notification notification_of(const forces::Event& event, forces::Notifications form);

}  // namespace savi::mib
