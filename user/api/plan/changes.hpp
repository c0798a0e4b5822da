// Every change from savictl, SNMP or a source is first checked by make_plan, then applied by apply_plan.
#pragma once

#include <variant>

#include "api/plan/removals.hpp"
#include "api/protocol/import_entry.hpp"
#include "api/protocol/manager_statement.hpp"
#include "config/settings.hpp"
#include "core/administration.hpp"

namespace savi {

struct SetPort {
    std::string port;
    PortLayer values;
    /// Forget the earlier run-time settings first.
    bool reset = false;
    /// What the name was given for an earlier guest is for the present one.
    bool hand_over = false;
};

/// Settings for any port on which this is the only guest, now or later.
struct SetGuestSettings {
    std::string guest;
    PortLayer values;
    bool reset = false;
    /// Set for a guest that is not declared, since savi can guard none of its NICs.
    Manager known_to = Manager::none;
};

/// Adds a binding to each of the guests, or replaces its binding of that address.
struct PutGuestBinding {
    std::vector<std::string> guests;
    /// The planner fills in the NIC and its bridge.
    GuestBinding binding;
    /// Chooses among a guest's NICs, if not empty.
    std::string port;
};

struct DeleteGuestBindings {
    std::string guest;
    std::vector<GuestBinding> bindings;
};

/// Takes over what another host of the cluster has for the guest, as far as that is newer.
struct FollowTerms {
    std::string guest;
    GuestTerms terms;
    /// The guest runs on that host, which is therefore right if neither is newer.
    bool runs_there = false;
};

/// Of the host, or of the guest with this ID. It ends a trial, or with a time begins one.
struct SetMode {
    std::string guest;
    Mode mode = Mode::monitor;
    std::optional<Duration> trial;
};

/// Declares a NIC, and replaces any earlier declaration of its MAC.
struct DeclareNic {
    std::string guest;
    /// Unset to keep the guest's name.
    std::optional<std::string> name;
    MacAddress mac;
    std::string port;
    Vlan vlan;
    std::vector<Prefix> addresses;
};

struct DeleteGuest {
    std::string guest;
    /// Deletes only this NIC. Deleting the last NIC deletes the guest.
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
    /// The planner fills in the ifindex and the link.
    NamedBinding row;
    /// In a dry run, the entries of earlier batches that were accepted for this port and IP version.
    std::size_t earlier_on_port = 0;
    /// The source knows the guest's current port, so its bindings on other ports are stale.
    bool moves = false;
};

/// The bindings of one source. Idempotent, and each entry is checked separately. Two entries may name the
/// same address and link only if both are manual and on different ports.
struct StateBindings {
    enum class Extent : std::uint8_t {
        whole,     ///< the source's other bindings are deleted
        addition,  ///< they stay, and a manual binding's MACs are merged
    };

    Source source = Source::imported;
    Extent extent = Extent::whole;
    /// Limits `whole` to this port.
    std::optional<std::string> port;
    /// Limits it further, to the port's manual bindings of this address or prefix.
    std::optional<Prefix> prefix;
    std::vector<SourceEntry> entries;
    /// In a dry run, the entries that earlier batches accepted.
    std::size_t accepted_earlier = 0;
    /// Of those, the ones that took room that was kept for their port.
    std::size_t kept_room_earlier = 0;
};

using Change = std::variant<SetPort, SetMethod, PutBinding, DeleteBinding, DeleteDormant, StateBindings,
                            SetGuestSettings, DeclareNic, DeleteGuest, ManagerStatement, PutGuestBinding,
                            DeleteGuestBindings, FollowTerms, SetMode>;

struct Rejection {
    enum class Kind : std::uint8_t { inconsistent, over_quota, not_stored };

    Kind kind = Kind::inconsistent;
    std::string message;
    /// The position of the rejected change.
    std::size_t index = 0;
};

/// Checked changes. Applying them cannot fail.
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
    /// The users of port names to forget, so that the present guests have what was given to those.
    std::set<PortNote::Key> handed_over;
    /// Only in an undo plan or a restore.
    std::vector<PortNote> handed_back;
    /// An undo plan. It leaves the file's bindings alone, since a reload may have come in between.
    bool is_undo = false;
    /// Only in an undo plan: the bindings that the original plan removed.
    std::vector<NamedBinding> restorations;
    /// Only in an undo plan: the same for the log, with those that are not stored.
    Removals removed;
    /// One for each entry of each StateBindings.
    std::vector<EntryResult> results;
    std::vector<GuestProblem> problems;

    [[nodiscard]] bool changes_nothing() const {
        return overrides == Overrides{} && guests.empty() && dormant_deletions.empty() && deletions.empty() &&
               handed_over.empty() && manual.empty() && stated.empty() && restorations.empty();
    }
};

std::expected<Plan, Rejection> make_plan(const std::vector<Change>& changes, const Settings& settings,
                                         const Model& model, Time now);

/// Applies a plan, and returns its undo plan. `refresh_ports` must recompute the ports' policies, and must
/// not drain the engine's effects.
Plan apply_plan(const Plan& plan, Settings& settings, Administration& admin,
                const std::function<void()>& refresh_ports, Time now);

/// Checks that a running savid can load this configuration without a restart.
Result<> check_reload(const Config& config, const Settings& settings, const Model& model);

}  // namespace savi
