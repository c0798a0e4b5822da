// The one path by which savictl and SNMP change anything: check everything, then apply everything.
#pragma once

#include <variant>

#include "savi/engine.hpp"
#include "settings/settings.hpp"

namespace savi {

struct SetPort {
    std::string port;
    PortLayer values;
    /// Forget the earlier run-time settings first.
    bool reset = false;
};

struct SetMethod {
    Family family = Family::ipv4;
    Method method = Method::manual;
    MethodOverride values;
    bool reset = false;
};

/// Adds or replaces a manual binding.
struct PutBinding {
    Binding binding;
};

struct DeleteBinding {
    BindingKey key;
};

/// Deletes a binding whose port is absent.
struct DeleteParked {
    Parking::Key key;
};

using Change = std::variant<SetPort, SetMethod, PutBinding, DeleteBinding, DeleteParked>;

struct Rejection {
    enum class Kind : std::uint8_t { inconsistent, no_room, not_stored };

    Kind kind = Kind::inconsistent;
    std::string message;
    /// Which change is at fault.
    std::size_t index = 0;
};

/// Changes that have passed their checks, and that cannot fail.
struct Plan {
    /// An empty value removes the entry. Entries that are not named stay as they are.
    Overrides overrides;
    std::vector<Parking::Key> parked_deletions;
    std::vector<BindingKey> deletions;
    std::vector<Binding> manual;
    /// Imported bindings, whose ports may be absent.
    std::vector<NamedBinding> adoptions;
    /// Only in the plan that undoes another: what that removed.
    std::vector<NamedBinding> restorations;
};

std::expected<Plan, Rejection> make_plan(const std::vector<Change>& changes, const Settings& settings,
                                         const Engine& engine);

/// Applies a plan, and returns the one that undoes it. `refresh_ports` must resolve the ports' settings anew,
/// and leave the engine's effects untaken.
Plan apply_plan(const Plan& plan, Settings& settings, Engine& engine,
                const std::function<void()>& refresh_ports, Time now);

}  // namespace savi
