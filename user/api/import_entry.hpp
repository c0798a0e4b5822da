// One binding of an import, as it goes from savictl to savid.
#pragma once

#include "api/changes.hpp"
#include "api/json.hpp"

namespace savi::api {

struct ImportEntry {
    Prefix prefix;
    std::string port;
    AllowedMacs macs;
    Method method = Method::manual;
    Vlan vlan;
    /// Unset for never.
    std::optional<std::chrono::seconds> lifetime;
    /// The lifetime is a DHCP server's own, and gets the margin of a snooped lease.
    bool from_server = false;
    /// As in SourceEntry.
    bool moves = false;
    std::size_t earlier_on_port = 0;

    [[nodiscard]] SourceEntry stated(const Timing& timing, Time now) const;
};

/// Fields that have their default are left out.
/// As JSON.
std::string import_entry_text(const ImportEntry& entry);
Result<ImportEntry> parse_import_entry(const Json& object);

}  // namespace savi::api
