// SAVI-LINUX-MIB, the project's own module.
#pragma once

#include "api/service.hpp"
#include "api/status/mib.hpp"

namespace savi::mib {

Module linux_mib(const Service& service);
Notification notification_of(const Alert& alert, std::string_view port_name, const GuestLabel& guest);

}  // namespace savi::mib
