// The log of the model. The maps, the store, the history, the cluster and `savictl events` all read it.
#pragma once

#include <span>
#include <variant>

#include "core/model/binding.hpp"
#include "core/model/guest.hpp"

namespace savi {

/// A binding with the names that it had at that moment.
struct LoggedBinding : NamedBinding {
    GuestLabel guest;
    /// The row is outside the table, waiting for its port or host.
    bool dormant = false;

    [[nodiscard]] const NamedBinding& row() const { return *this; }

    [[nodiscard]] bool in_force() const { return !dormant && binding.in_force(); }
    [[nodiscard]] bool is_stored() const { return dormant || is_durable(binding); }
};

/// Pending rows are not logged: they are neither enforced nor stored.
struct BindingChange {
    std::optional<LoggedBinding> before;
    std::optional<LoggedBinding> after;
    /// Only the name of its port, its bridge or its guest has changed.
    bool only_names = false;

    [[nodiscard]] const BindingKey& key() const { return (before ? before : after)->binding.key; }
    [[nodiscard]] bool affects_maps() const {
        return !only_names && ((before && !before->dormant) || (after && !after->dormant));
    }
};

enum class EventKind : std::uint8_t { added, removed, updated };

/// savi has begun or ceased to guard or watch an interface. A renamed one is removed and then added.
struct PortEvent {
    std::string port;
    std::string bridge;
    Role role = Role::member;
    EventKind kind = EventKind::added;
};

using LogEntry = std::variant<BindingChange, PortEvent>;

/// A row to write to the store, or to delete from it.
struct StoreChange {
    NamedBinding row;
    bool erased = false;
};

std::vector<StoreChange> store_changes_in(std::span<const LogEntry> log);
/// The keys whose entries in the maps may now differ from the table.
std::vector<BindingKey> map_keys_in(std::span<const LogEntry> log);

}  // namespace savi
