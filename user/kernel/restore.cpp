#include "kernel/restore.hpp"

#include <algorithm>

namespace savi {

std::vector<NamedBinding> surviving_bindings(std::vector<NamedBinding> stored, const Maps& pinned,
                                             const Ports& ports, Time now) {
    std::map<BindingKey, NamedBinding> in_maps;
    pinned.for_each_binding([&](const Binding& binding) {
        const Port* port = ports.find(binding.key.port);
        if (port == nullptr || !binding.in_force()) return;
        auto& row = in_maps[binding.key] = {port->name, port->segment_name, binding};
        row.binding.link = port->link_of(binding.key.vlan);
    });

    const auto earlier_names = pinned.port_names();
    std::vector<NamedBinding> result;
    result.reserve(std::max(stored.size(), in_maps.size()));
    std::set<BindingKey> superseded;
    for (auto& row : stored) {
        const auto earlier = earlier_names.find(row.port);
        const Port* same_port = earlier != earlier_names.end() ? ports.find(earlier->second) : nullptr;
        auto key = row.binding.key;
        if (same_port != nullptr) key.port = same_port->index;
        // A dormant lease has nothing to do with the port that has the name of its last one.
        if (row.absent_since != never && !in_maps.contains(key)) same_port = nullptr;
        if (same_port != nullptr) row.port = same_port->name;  // it may have been renamed meanwhile
        const bool manual = key.method == Method::manual;
        const auto mapped = in_maps.find(key);
        if (mapped != in_maps.end() && !manual) {
            // The maps do not say which link it was learned on, and the port may have moved since.
            mapped->second.segment = row.segment;
            mapped->second.binding.link.vlan = row.binding.link.vlan;
            mapped->second.nic = row.nic;
            if (mapped->second.binding.mac() == row.binding.mac())
                mapped->second.binding.lease = row.binding.lease;
            continue;
        }
        if (mapped != in_maps.end()) superseded.insert(key);
        key.method = Method::manual;
        const bool hidden_by_manual = in_maps.contains(key);
        const bool lasts =
            row.binding.expires > now || (row.binding.lease.open_ended && row.absent_since == never);
        if (lasts && (manual || same_port == nullptr || hidden_by_manual)) result.push_back(std::move(row));
    }
    // These stay even if they have expired: a renewal may wait in the ring, and the timers will tell.
    for (auto& [key, row] : in_maps)
        if (info_of(row.binding.source).stored && !superseded.contains(key)) result.push_back(std::move(row));

    std::ranges::sort(result, {}, [](const NamedBinding& row) {
        return std::pair(row.binding.key.method != Method::manual, row.binding.created);
    });
    return result;
}

}  // namespace savi
