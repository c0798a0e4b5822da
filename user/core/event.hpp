// What has changed in the model. History and `savictl events` read these.
#pragma once

#include <variant>

#include "core/binding.hpp"
#include "core/guest_table.hpp"

namespace savi {

/// A binding in force, for one of its MACs.
struct BindingSnapshot {
    Prefix prefix;
    Method method = Method::manual;
    std::string port;
    std::string segment;
    /// Of the link.
    Vlan vlan;
    /// Zero for any.
    MacAddress mac;
    GuestLabel guest;
    auto operator<=>(const BindingSnapshot&) const = default;
};

enum class EventKind : std::uint8_t { added, removed, updated };

constexpr std::string_view to_string(EventKind kind) {
    constexpr std::array<std::string_view, 3> names{"added", "removed", "updated"};
    return names.at(std::to_underlying(kind));
}

/// A binding has come into force or left it. An update is a new source, or a new end of a lease or of a
/// manual binding.
struct BindingEvent {
    BindingSnapshot snapshot;
    EventKind kind = EventKind::added;
    Source source = Source::snooping;
    Time expires = never;
};

/// savi has begun or ceased to guard or watch an interface. One that is renamed is removed, and then added.
struct PortEvent {
    std::string port;
    std::string segment;
    Role role = Role::member;
    EventKind kind = EventKind::added;
};

using Event = std::variant<BindingEvent, PortEvent>;

/// None if the binding is not in force.
inline std::vector<BindingSnapshot> snapshots_of(const Binding& binding, const Port& port,
                                                 const GuestTable& guests) {
    std::vector<BindingSnapshot> result;
    for (std::size_t i = 0; binding.in_force() && i < std::max<std::size_t>(binding.macs.size(), 1); ++i)
        result.push_back({binding.key.prefix, binding.key.method, port.name, port.segment_name,
                          binding.link.vlan, binding.macs.empty() ? MacAddress{} : binding.macs[i],
                          guests.label_of(port, binding.mac())});
    return result;
}

}  // namespace savi
