// The changes made at run time.
#pragma once

#include "config/config.hpp"
#include "core/model/guest_binding.hpp"

namespace savi {

struct MethodOverride {
    std::optional<bool> enabled;
    std::optional<std::uint8_t> rank;
    bool operator==(const MethodOverride&) const = default;
};

/// The stored settings of a method that this version does not know.
struct UnknownMethod {
    std::string name;
    Family family = Family::ipv4;
    MethodOverride values;
    bool operator==(const UnknownMethod&) const = default;
};

/// By name or ID.
using Managed = std::map<std::string, Manager, std::less<>>;

/// What of a guest goes with it to another host of a cluster.
struct GuestTerms {
    /// Values that are stricter than the default.
    PortLayer restrictions;
    std::vector<std::string> profiles;
    std::vector<GuestBinding> bindings;
    /// When an operator has last changed each part, on any host. The later change wins.
    WallMilli settings_changed;
    WallMilli bindings_changed;
    bool operator==(const GuestTerms&) const = default;
};

/// What savid keeps for a guest beside its declaration and its own settings.
struct GuestExtras : GuestTerms {
    /// The profile that its manager's metadata asks for, whether or not that is allowed.
    std::string asked_profile;
    bool operator==(const GuestExtras&) const = default;
};

/// What `savictl enforce` and `savictl monitor` have set.
struct ModeChoice {
    /// Only the host has one here, and only while that differs from the file's. A guest's is among its
    /// settings.
    std::optional<Mode> mode;
    /// Until then savi enforces, whatever the mode.
    Time trial_ends = never;

    [[nodiscard]] bool is_trial() const { return trial_ends != never; }
    bool operator==(const ModeChoice&) const = default;
};

/// What savictl, SNMP and the managers have set. It is stored, and wins over the file until it is reset.
struct Overrides {
    std::map<std::string, PortLayer, std::less<>> ports;
    /// By ID. They apply to each port that the guest has to itself.
    std::map<std::string, PortLayer, std::less<>> guests;
    /// Here, the restrictions and profiles are those that have followed the guest from another host.
    std::map<std::string, GuestExtras, std::less<>> guest_extras;
    std::map<std::pair<Family, Method>, MethodOverride> methods;
    std::vector<UnknownMethod> unknown_methods;
    /// The bridges that managers have made. They are guarded, unless the file has a section for them.
    Managed managed_bridges;
    /// Guests that have settings or rows of the audit, and for now no NIC, as a stopped container. Their
    /// manager tells when they go.
    Managed idle_guests;
    /// By a guest's ID, and under an empty one for the host.
    std::map<std::string, ModeChoice, std::less<>> modes;

    [[nodiscard]] ModeChoice mode_of(std::string_view id) const {
        const auto found = modes.find(id);
        return found != modes.end() ? found->second : ModeChoice{};
    }
    [[nodiscard]] bool has_guest(std::string_view id) const {
        return guests.contains(id) || guest_extras.contains(id);
    }
    /// Empty if it has none.
    [[nodiscard]] const GuestExtras& extras_of(std::string_view id) const;
    /// Settings follow a port to its new name, as its bindings do. True if any did.
    bool rename_ports(const Renames& renames);
    /// Takes each entry of the other, also an empty one.
    void overlay(const Overrides& other);
    [[nodiscard]] std::vector<std::string> warnings(const Config& config) const;
    bool operator==(const Overrides&) const = default;
};

}  // namespace savi
