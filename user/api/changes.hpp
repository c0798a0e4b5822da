// The one path by which savictl, SNMP and the sources change anything: check everything, then apply
// everything.
#pragma once

#include <variant>

#include "api/manager_statement.hpp"
#include "config/settings.hpp"
#include "core/engine.hpp"

namespace savi {

struct SetPort {
    std::string port;
    PortLayer values;
    /// Forget the earlier run-time settings first.
    bool reset = false;
};

/// For each port that the guest has to itself, now or later.
struct SetGuestSettings {
    std::string guest;
    PortLayer values;
    bool reset = false;
};

/// Declares a NIC, in the place of what was declared for its MAC.
struct DeclareNic {
    std::string guest;
    /// Unset to keep it.
    std::optional<std::string> name;
    MacAddress mac;
    std::string port;
    Vlan vlan;
    std::vector<Prefix> addresses;
};

struct DeleteGuest {
    std::string guest;
    /// Only this NIC. The guest goes with its last.
    std::optional<MacAddress> mac;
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
    Source by = Source::savictl;
};

/// Deletes a binding whose port is absent.
struct DeleteDormant {
    DormantBindings::Key key;
};

struct SourceEntry {
    /// With no port index and no link yet.
    NamedBinding row;
    /// Of its IP version, how many a dry run has accepted for its port in earlier batches.
    std::size_t earlier_on_port = 0;
    /// The source knows where the guest is now, so the guest's bindings on another port are stale.
    bool moves = false;
};

/// What a source knows. Each entry is judged by itself, and to state the same again changes nothing. No two
/// entries may be for one address on one link, unless both are manual and on different ports.
struct StateBindings {
    enum class Extent : std::uint8_t {
        whole,     ///< the source's other bindings are deleted
        addition,  ///< they stay, and the MACs of a manual binding add up
    };

    Source source = Source::imported;
    Extent extent = Extent::whole;
    /// If set, the statement is whole only for this port.
    std::optional<std::string> port;
    /// And if this is set too, only for its manual bindings of this address or prefix.
    std::optional<Prefix> prefix;
    std::vector<SourceEntry> entries;
    /// How many a dry run has accepted in earlier batches.
    std::size_t accepted_earlier = 0;
};

struct EntryResult {
    enum class Outcome : std::uint8_t {
        bound,
        waiting,  ///< for its port to appear
        present,
        conflict,
        no_room,
        refused,
    };
    Outcome outcome = Outcome::bound;
    /// Why it was not taken, or what it displaces.
    std::string note;
};

std::string_view to_string(EntryResult::Outcome outcome);
std::optional<EntryResult::Outcome> parse_outcome(std::string_view name);

using Change = std::variant<SetPort, SetMethod, PutBinding, DeleteBinding, DeleteDormant, StateBindings,
                            SetGuestSettings, DeclareNic, DeleteGuest, ManagerStatement>;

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
    /// Each replaces the guest of its ID.
    std::vector<Guest> guests;
    std::vector<DormantBindings::Key> dormant_deletions;
    std::vector<BindingKey> deletions;
    std::vector<Binding> manual;
    /// Leases and other bindings that a source has stated, whose ports may be absent.
    std::vector<NamedBinding> stated;
    /// It undoes another, so a reload may have come in between.
    bool is_undo = false;
    /// Only in such a plan: what the other removed.
    std::vector<NamedBinding> restorations;
    /// One for each entry of each StateBindings.
    std::vector<EntryResult> results;
    std::vector<GuestProblem> problems;

    [[nodiscard]] bool changes_nothing() const {
        return overrides == Overrides{} && guests.empty() && dormant_deletions.empty() && deletions.empty() &&
               manual.empty() && stated.empty() && restorations.empty();
    }
};

std::expected<Plan, Rejection> make_plan(const std::vector<Change>& changes, const Settings& settings,
                                         const Engine& engine, Time now);

/// Applies a plan, and returns the one that undoes it. `refresh_ports` must resolve the ports' settings anew,
/// and leave the engine's effects untaken.
Plan apply_plan(const Plan& plan, Settings& settings, Engine& engine,
                const std::function<void()>& refresh_ports, Time now);

/// Whether a savid that runs can take on this configuration.
Result<> check_reload(const Config& config, const Settings& settings, const Engine& engine);

}  // namespace savi
