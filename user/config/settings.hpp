// The configuration, with the changes made at run time on top of it.
#pragma once

#include "config/config.hpp"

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

/// What savictl, SNMP and the managers have set. It is stored, and wins over the file until it is reset.
struct Overrides {
    std::map<std::string, PortLayer, std::less<>> ports;
    /// By ID. They apply to each port that the guest has to itself.
    std::map<std::string, PortLayer, std::less<>> guests;
    std::map<std::pair<Family, Method>, MethodOverride> methods;
    std::vector<UnknownMethod> unknown_methods;
    /// The bridges that managers have made. They are guarded, unless the file has a section for them.
    Managed managed_bridges;
    /// Guests that have settings and for now no NIC, as a stopped container. Their manager tells when they
    /// go.
    Managed idle_guests;

    /// Settings follow a port to its new name, as its bindings do. True if any did.
    bool rename_ports(const Renames& renames);
    /// Takes each entry of the other, also an empty one.
    void overlay(const Overrides& other);
    [[nodiscard]] std::vector<std::string> warnings() const;
    bool operator==(const Overrides&) const = default;
};

enum class Origin : std::uint8_t { built_in, config, runtime, guest };
std::string_view to_string(Origin origin);

/// Every setting of a port, and where each came from.
class ResolvedPort {
public:
    ResolvedPort(const Config& config, const Overrides& overrides, const PortFacts& port,
                 const AttachedGuest& guest);

    [[nodiscard]] SettingValue value(PortSetting setting, Family family) const {
        return at(setting, family).value;
    }
    [[nodiscard]] Origin origin(PortSetting setting, Family family) const {
        return at(setting, family).origin;
    }
    [[nodiscard]] PortPolicy policy() const;

private:
    struct Entry {
        SettingValue value = SettingValue::off;
        Origin origin = Origin::built_in;
    };

    [[nodiscard]] const Entry& at(PortSetting setting, Family family) const {
        return entries_[family].at(static_cast<std::size_t>(setting));
    }
    Entry& at(PortSetting setting, Family family) {
        return entries_[family].at(static_cast<std::size_t>(setting));
    }
    void add(const PortLayer& layer, Origin origin);
    /// For settings that name the port. A stranger gets only the restrictions among them.
    void add_named(const PortLayer& layer, Origin origin, const AttachedGuest& guest);
    void add_consequences();

    PerFamily<std::array<Entry, port_settings.size()>> entries_;
    bool lacks_settings_ = false;
};

struct Settings {
    Config config;
    Overrides overrides;

    /// Whether the file or savictl has settings for this very name. The file's bindings count too.
    [[nodiscard]] PerOrigin<bool> names_port(const std::string& name) const;
    [[nodiscard]] bool guards_bridge(const std::string& name) const;
    [[nodiscard]] ResolvedPort resolve(const PortFacts& facts, const AttachedGuest& guest) const {
        return {config, overrides, facts, guest};
    }
    [[nodiscard]] ResolvedPort resolve(const Port& port) const { return resolve(port, port.guest); }
    /// The one way to a port's policy.
    [[nodiscard]] Port make_port(const PortFacts& facts, AttachedGuest guest, Checks checks = {}) const;
    [[nodiscard]] Policy policy() const;
};

}  // namespace savi
