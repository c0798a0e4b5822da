// What applies to a port, once the file, savictl and its guest's settings are resolved.
#pragma once

#include <vector>

#include "net/address.hpp"
#include "port_settings.h"

namespace savi {

enum class Mode : std::uint8_t { enforce, monitor };

/// The field's type for each kind in port_settings.h.
struct SettingType {
    using flag = bool;
    using number = std::uint32_t;
    using mode = Mode;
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

struct PortPolicy : PerFamily<Attributes> {
    SAVI_WHOLE_PORT_SETTINGS(SAVI_FIELD)
    /// A manager may yet declare the port's guest.
    bool awaits_manager = false;
    /// The file or savictl has settings for this exact name, and not only for a glob.
    bool has_own_settings = false;
    Checks checks;

    [[nodiscard]] const PerFamily<Attributes>& attributes() const { return *this; }
    bool operator==(const PortPolicy&) const = default;
};

#undef SAVI_FIELD

}  // namespace savi
