// The least that a net-snmp subagent can do for a walk: a column of 100,000 rows, with no data behind it. Its
// OIDs and values are as long as those of saviObjectsFilteringMacAddr. Usage: trivial_subagent AGENTX_SOCKET
#include <algorithm>
#include <array>

#include "frontends/agentx/net_snmp.hpp"

namespace {

constexpr std::array<oid, 19> column{1, 3, 6, 1, 4, 1, 8072, 9999, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1, 1};
constexpr size_t root_length = 9;
constexpr oid rows = 100'000;

int handle(netsnmp_mib_handler* /*handler*/, netsnmp_handler_registration* /*registration*/,
           netsnmp_agent_request_info* /*info*/, netsnmp_request_info* request) {
    for (; request != nullptr; request = request->next) {
        auto* variable = request->requestvb;
        auto name = column;
        if (variable->name_length == column.size()) name.back() = variable->name[column.size() - 1] + 1;
        if (name.back() > rows) continue;
        snmp_set_var_objid(variable, name.data(), name.size());
        snmp_set_var_typed_value(variable, ASN_OCTET_STR, "\2\0\0\0\0\1", 6);
    }
    return SNMP_ERR_NOERROR;
}

}  // namespace

int main(int argc, char** argv) {
    if (argc != 2) return 2;
    netsnmp_ds_set_boolean(NETSNMP_DS_APPLICATION_ID, NETSNMP_DS_AGENT_ROLE, 1);
    netsnmp_ds_set_string(NETSNMP_DS_APPLICATION_ID, NETSNMP_DS_AGENT_X_SOCKET, argv[1]);
    init_agent("trivial");
    netsnmp_register_handler(netsnmp_create_handler_registration("trivial", handle, column.data(),
                                                                 root_length, HANDLER_CAN_RONLY));
    init_snmp("trivial");
    while (agent_check_and_process(1) >= 0) {
    }
    return 1;
}
