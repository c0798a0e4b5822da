#include "kernel/mirror.hpp"

namespace savi {

void mirror(const Effects& effects, const BindingTable& table, const Ports& ports, const Maps& maps,
            const OnMapError& on_error) {
    // Removals go first, so that a full map has room for what replaces them.
    for (const auto& key : effects.changed)
        if (table.enforced(key) == nullptr) maps.erase_binding(key);
    const Binding* previous = nullptr;
    for (const auto& key : effects.changed) {
        const Binding* row = table.enforced(key);
        if (row == nullptr || row == std::exchange(previous, row)) continue;
        const Port* port = row->key.vlan.is_tagged() ? ports.find(row->key.port) : nullptr;
        const bool service_tags = port != nullptr && port->vlans && port->vlans->service_tags;
        if (const auto written =
                maps.put_binding(*row, service_tags ? EtherType::service_vlan : EtherType::customer_vlan);
            !written)
            on_error(*row, written.error());
    }
    for (const auto& change : effects.clients) maps.put_client(change, table.ports_of(change.identity));
    for (const auto& [request, erased] : effects.requests) {
        if (erased)
            maps.erase_request(request);
        else
            maps.put_request(request);
    }
}

void prune(const BindingTable& table, const Maps& maps) {
    maps.for_each_binding([&](const Binding& entry) {
        if (table.enforced(entry.key) == nullptr) maps.erase_binding(entry.key);
    });
}

}  // namespace savi
