// net-snmp's headers in the order that it needs, and conversions to and from its types.
#pragma once

#include "api/status/mib.hpp"

// clang-format off
#include <net-snmp/net-snmp-config.h>
#include <net-snmp/net-snmp-includes.h>
#include <net-snmp/agent/net-snmp-agent-includes.h>
#include <net-snmp/agent/agent_callbacks.h>
// clang-format on

namespace savi::mib {

std::vector<oid> to_net_snmp(OidView name);
Variable read_variable(const netsnmp_variable_list& variable);
void write_variable(netsnmp_variable_list& to, const Variable& variable, Time master_started);

}  // namespace savi::mib
