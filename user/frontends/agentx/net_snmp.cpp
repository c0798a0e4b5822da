#include "frontends/agentx/net_snmp.hpp"

#include <utility>

namespace savi::mib {

std::vector<oid> to_net_snmp(OidView name) {
    return {name.begin(), name.end()};
}

Variable read_variable(const netsnmp_variable_list& variable) {
    Variable result{Oid(variable.name, variable.name + variable.name_length), OtherType{}};
    if (variable.type == ASN_INTEGER)
        result.value = Integer{static_cast<std::int32_t>(*variable.val.integer)};
    if (variable.type == ASN_UNSIGNED)
        result.value = Unsigned32{static_cast<std::uint32_t>(*variable.val.integer)};
    if (variable.type == ASN_OCTET_STR)
        result.value = octets(ByteView(variable.val.string, variable.val_len));
    return result;
}

void write_variable(netsnmp_variable_list& to, const Variable& variable, Time master_started) {
    const auto name = to_net_snmp(variable.name);
    snmp_set_var_objid(&to, name.data(), name.size());
    if (const auto* integer = std::get_if<Integer>(&variable.value)) {
        snmp_set_var_typed_integer(&to, ASN_INTEGER, std::to_underlying(*integer));
    } else if (const auto* gauge = std::get_if<Unsigned32>(&variable.value)) {
        snmp_set_var_typed_integer(&to, ASN_UNSIGNED, std::to_underlying(*gauge));
    } else if (const auto* narrow = std::get_if<Counter32>(&variable.value)) {
        snmp_set_var_typed_integer(&to, ASN_COUNTER, std::to_underlying(*narrow));
    } else if (const auto* stamp = std::get_if<TimeStamp>(&variable.value)) {
        const auto uptime = std::max(stamp->time.value_or(master_started), master_started) - master_started;
        snmp_set_var_typed_integer(&to, ASN_TIMETICKS,
                                   std::chrono::ceil<Centiseconds>(uptime).count() & UINT32_MAX);
    } else if (const auto* counter = std::get_if<Counter64>(&variable.value)) {
        const counter64 halves{std::to_underlying(*counter) >> 32U,
                               std::to_underlying(*counter) & UINT32_MAX};
        snmp_set_var_typed_value(&to, ASN_COUNTER64, &halves, sizeof(halves));
    } else if (const auto* bytes = std::get_if<Bytes>(&variable.value)) {
        snmp_set_var_typed_value(&to, ASN_OCTET_STR, bytes->data(), bytes->size());
    }
}

}  // namespace savi::mib
