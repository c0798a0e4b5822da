// SAVI-LINUX-MIB, the project's own module.
#pragma once

#include "api/service.hpp"
#include "api/status/alert_reporter.hpp"
#include "api/status/mib.hpp"

namespace savi::mib {

Module linux_mib(const Service& service);
Notification notification_of(const AlertReport& alert);
Notification notification_of(const ChangeEvent& change);

}  // namespace savi::mib
