// A request's choice of bindings.
#pragma once

#include "api/commands/handlers.hpp"

namespace savi::api {

/// The request's filter by port, guest and VLAN.
struct Selection {
    std::optional<std::string> port;
    std::optional<std::string> guest;
    std::optional<Vlan> vlan;

    Selection(const Request& request, const Guest* only, std::optional<Vlan> only_vlan = {})
        : port(request.given("port")),
          guest(only != nullptr ? std::optional(only->label.id) : std::nullopt),
          vlan(only_vlan) {}

    [[nodiscard]] bool has(const Binding& row, const Model& model) const {
        return (!vlan || *vlan == row.wire_vlan()) &&
               (!port || *port == model.ports().all().at(row.key.port).name) &&
               (!guest || *guest == guest_of(model, row).id);
    }
    [[nodiscard]] bool has(const NamedBinding& row, const Model& model) const {
        return (!vlan || *vlan == row.binding.wire_vlan()) && (!port || *port == row.port) &&
               (!guest || *guest == guest_of(model, row).id);
    }
};

/// Those of the selected port or guest.
inline std::set<IfIndex> ports_named(const Model& model, const Selection& only) {
    std::set<IfIndex> ports;
    if (const Port* port = model.ports().find(only.port.value_or(""))) ports.insert(port->index);
    for (const auto& nic : only.guest ? model.guests().find(*only.guest)->nics : std::vector<Nic>())
        if (nic.is_present()) ports.insert(nic.index);
    return ports;
}

}  // namespace savi::api
