// Asks nl80211 about the Wi-Fi interfaces of this host.
#pragma once

#include <map>

#include "net/address.hpp"

namespace savi {

struct AccessPoint {
    /// Otherwise it is an interface that the access point has made for some of its stations.
    bool is_main = true;
    std::size_t stations = 0;
};

/// Empty on a host with no Wi-Fi.
std::map<IfIndex, AccessPoint> read_access_points();

}  // namespace savi
