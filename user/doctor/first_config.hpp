// The configuration that `savictl init` makes of what it finds on this host.
#pragma once

#include "core/model/manager.hpp"
#include "kernel/netlink/interfaces.hpp"

namespace savi::doctor {

struct HostSurvey {
    struct Bridge {
        /// Or a glob.
        std::string name;
        /// With the reason for each.
        std::map<std::string, std::string> uplinks;
        /// Ports of guests that are this host's gateway.
        std::vector<std::string> router_guests;
    };

    /// Not those that a manager here has made.
    std::vector<Bridge> bridges;
    std::set<Manager> managers;
    bool has_open_vswitch = false;
    bool has_macvtaps = false;
    std::vector<std::string> lease_files;
};

HostSurvey survey_host(Interfaces interfaces);
std::string first_config(const HostSurvey& host);

}  // namespace savi::doctor
