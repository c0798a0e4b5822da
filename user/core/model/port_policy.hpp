// What applies to a port, once the file, savictl and its guest's settings are resolved.
#pragma once

#include <string>
#include <vector>

#include "net/address.hpp"
#include "port_settings.h"
#include "util/time.hpp"

namespace savi {

enum class Mode : std::uint8_t { enforce, monitor };
/// What a guest may say in router advertisements.
enum class Adverts : std::uint8_t { none, routes, all };

/// What has limits of its own: the port, or each of its VLANs.
enum class Subscribers : std::uint8_t { port, vlan };

/// The field's type for each kind in port_settings.h.
struct SettingType {
    using flag = bool;
    using number = std::uint32_t;
    using mode = Mode;
    using adverts = Adverts;
    using subscribers = Subscribers;
};

#define SAVI_FIELD(name, kind, ...) SettingType::kind name{};

struct Attributes {
    SAVI_FAMILY_SETTINGS(SAVI_FIELD)

    bool operator==(const Attributes&) const = default;
};

/// What runs on an interface besides SAVI.
struct Checks {
    bool map_e = false;
    /// The interface is a customer edge, which may learn its rules by DHCPv6.
    bool map_e_dhcp = false;
    bool udplite = false;
    /// No other watched interface sees the same datagrams of this host.
    bool udplite_for_host = false;
    bool forces = false;

    [[nodiscard]] bool any() const { return map_e || udplite || forces; }
    /// As `port list` shows them.
    [[nodiscard]] std::vector<std::string_view> names() const;
    bool operator==(const Checks&) const = default;
};

template <class T>
struct PerOrigin {
    T file{};
    /// By savictl, SNMP or an import.
    T runtime{};

    bool operator==(const PerOrigin&) const = default;
};

/// What limits the leases of a port that has no max_macs.
enum class LeaseLimit : std::uint8_t { none, max_bindings, share_of_subnet };
/// The least share of a subnet.
inline constexpr std::uint32_t least_leases = 8;

struct PortPolicy : PerFamily<Attributes> {
    SAVI_WHOLE_PORT_SETTINGS(SAVI_FIELD)
    /// The profiles that have given it settings, from the weakest.
    std::vector<std::string> profiles;
    /// Its mode is not simply the host's.
    bool has_own_mode = false;
    /// It enforces only for a trial, which ends then.
    Time trial_ends = never;
    /// A manager may yet declare the port's guest.
    bool awaits_manager = false;
    /// There are settings for this exact name, and not only for a glob. The file's bindings count too.
    PerOrigin<bool> is_named;
    /// Some of those do not apply, since they were made for another guest.
    bool lacks_settings = false;
    PerFamily<LeaseLimit> lease_limit;
    Checks checks;

    [[nodiscard]] bool blocks(Family family) const {
        return quarantine || (family == Family::ipv4 ? block_ipv4 : block_ipv6);
    }
    [[nodiscard]] bool blocks_anything() const { return quarantine || block_ipv4 || block_ipv6; }
    [[nodiscard]] const PerFamily<Attributes>& attributes() const { return *this; }
    bool operator==(const PortPolicy&) const = default;
};

#undef SAVI_FIELD

}  // namespace savi
