// The daemon's state as JSON. Scripts rely on these field names.
#pragma once

#include <nlohmann/json_fwd.hpp>

#include "settings/service.hpp"

namespace savi::control {

using Json = nlohmann::ordered_json;

/// Those whose own setting differs from daemon.mode.
std::size_t ports_in_other_mode(const Service& service);
Json status_view(const Service& service);
Json port_view(const Service& service, const Port& port);
Json methods_view(const Service& service);
Json counters_view(const Service& service, const Port* only);
Json on_link_view(const Service& service);
Json binding_view(const Binding& binding, std::string_view port, std::string_view segment);
Json parked_view(const NamedBinding& row, const Parking& parking);
Json tenure_view(const Tenure& tenure);
Json drop_view(DropLog::Serial serial, const DropSample& sample);

Json rule_view(const Port& port, const map_e::Domain& domain, const map_e::Rule& rule);
Json map_e_counters_view(const Service& service);
Json udplite_counters_view(const Service& service);
Json udplite_endpoints_view(const Service& service);
Json forces_view(const Service& service);

}  // namespace savi::control
