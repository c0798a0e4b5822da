// MAP-E-MIB (RFC 8389), UDPLITE-MIB (RFC 5097) and FORCES-MIB (RFC 5813).
#pragma once

#include "agentx/mib.hpp"
#include "settings/service.hpp"

namespace savi::mib {

Module map_e_mib(const Service& service);

Module udplite_mib(const Service& service);
using EndpointCell = std::function<Value(const udplite::Endpoint&, SubId column)>;
/// For a table with the index of udpliteEndpointTable.
std::function<std::optional<Row>(OidView)> seek_endpoint(const Service& service, EndpointCell cell);

Module forces_mib(const Service& service);
Notification notification_of(const forces::Event& event, bool with_statistics);

}  // namespace savi::mib
