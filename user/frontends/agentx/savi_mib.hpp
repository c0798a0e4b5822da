// SAVI-MIB (draft-an-savi-mib-16).
#pragma once

#include "api/service.hpp"
#include "api/status/mib.hpp"

namespace savi::mib {

enum class SaviTable : std::uint8_t { system = 1, port, binding, filtering, count };
enum class SystemColumn : std::uint8_t { name = 3, enable, preference };
enum class BindingColumn : std::uint8_t { mac = 5, state, lifetime, creation_time, row_status };
inline constexpr SubId first_port_column = 3;
inline constexpr std::array port_columns{PortSetting::validating,    PortSetting::dhcp_trust,
                                         PortSetting::trust,         PortSetting::dhcp_snooping,
                                         PortSetting::data_snooping, PortSetting::max_bindings};
inline constexpr Integer enable{1};
inline constexpr Integer disable{2};

Oid entry_of(SaviTable table);
bool has_system_row(Family family, Method method);
/// The index of saviObjectsBindingTable. It has no VLAN, so of rows that differ only in that, the first
/// shows.
Oid binding_index(const BindingKey& key);
const Binding* seek_binding(const BindingTable& table, OidView from);

Module savi_mib(const Service& service);

/// Checks the variables of one SET as a whole.
std::expected<Plan, SetFailure> plan_set(const std::vector<Variable>& variables, const Service& service,
                                         Time now);

}  // namespace savi::mib
