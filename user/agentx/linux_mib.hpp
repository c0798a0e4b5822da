// SAVI-LINUX-MIB, the project's own module.
#pragma once

#include "agentx/mib.hpp"
#include "settings/service.hpp"

namespace savi::mib {

Module linux_mib(const Service& service);
Notification notification_of(const Notice& notice, std::string_view port_name);

}  // namespace savi::mib
