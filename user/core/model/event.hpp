// The log as the history and `savictl events` show it: who may use which address.
#pragma once

#include "core/model/binding_change.hpp"

namespace savi {

/// A binding in force, for one of its MACs.
struct BindingSnapshot {
    Prefix prefix;
    Method method = Method::manual;
    std::string port;
    std::string bridge;
    /// The bridge's VLAN.
    Vlan vlan;
    /// Zero for any.
    MacAddress mac;
    GuestLabel guest;
    CircuitId circuit;

    auto operator<=>(const BindingSnapshot&) const = default;
};

constexpr std::string_view to_string(EventKind kind) {
    constexpr std::array<std::string_view, 3> names{"added", "removed", "updated"};
    return names.at(std::to_underlying(kind));
}

/// A binding has come into force or left it. An update is a new source, or a new lease or manual expiry.
struct BindingEvent {
    BindingSnapshot snapshot;
    EventKind kind = EventKind::added;
    Source source = Source::snooping;
    Time expires = never;
};

using Event = std::variant<BindingEvent, PortEvent>;

/// Empty if the binding is not in force.
std::vector<BindingSnapshot> snapshots_of(const LoggedBinding& row);
std::vector<Event> events_in(std::span<const LogEntry> log);

}  // namespace savi
