// Derives store writes, map keys and events from the log.
#include "core/model/event.hpp"

namespace savi {

std::vector<StoreChange> store_changes_in(std::span<const LogEntry> log) {
    std::vector<StoreChange> changes;
    for (const auto& entry : log) {
        const auto* change = std::get_if<BindingChange>(&entry);
        if (change == nullptr) continue;
        const auto& [before, after, only_names] = *change;
        // When its port goes, a row changes only if it is a lease, which stores the time, or is now reserved.
        if (before && after && after->dormant && after->binding.key.method != Method::dhcp &&
            after->binding.expires == before->binding.expires)
            continue;
        if (after && after->is_stored())
            changes.push_back({after->row()});
        else if (before && before->is_stored())
            changes.push_back({before->row(), true});
    }
    return changes;
}

std::vector<BindingKey> map_keys_in(std::span<const LogEntry> log) {
    std::vector<BindingKey> keys;
    for (const auto& entry : log)
        if (const auto* change = std::get_if<BindingChange>(&entry);
            change != nullptr && change->affects_maps())
            keys.push_back(change->key());
    return keys;
}

std::vector<BindingSnapshot> snapshots_of(const LoggedBinding& row) {
    const auto& binding = row.binding;
    std::vector<BindingSnapshot> result;
    for (std::size_t i = 0; row.in_force() && i < std::max<std::size_t>(binding.macs.size(), 1); ++i)
        result.push_back({binding.key.prefix, binding.key.method, row.port, row.bridge, binding.wire_vlan(),
                          binding.macs.empty() ? MacAddress{} : binding.macs[i], row.guest,
                          binding.lease.circuit});
    return result;
}

std::vector<Event> events_in(std::span<const LogEntry> log) {
    std::vector<Event> events;
    const auto add = [&](const std::optional<LoggedBinding>& row, EventKind kind) {
        for (auto& snapshot : row ? snapshots_of(*row) : std::vector<BindingSnapshot>())
            events.emplace_back(
                BindingEvent{std::move(snapshot), kind, row->binding.source, row->binding.expires});
    };
    for (const auto& entry : log) {
        if (const auto* port = std::get_if<PortEvent>(&entry)) {
            events.emplace_back(*port);
            continue;
        }
        const auto& [before, after, only_names] = std::get<BindingChange>(entry);
        if (!before || !after || before->in_force() != after->in_force() ||
            before->binding.macs != after->binding.macs || before->guest != after->guest ||
            before->binding.lease.circuit != after->binding.lease.circuit) {
            add(before, EventKind::removed);
            add(after, EventKind::added);
        } else if (const auto method = after->binding.key.method;
                   before->binding.source != after->binding.source ||
                   (before->binding.expires != after->binding.expires &&
                    (method == Method::dhcp || method == Method::manual))) {
            add(after, EventKind::updated);
        }
    }
    return events;
}

}  // namespace savi
