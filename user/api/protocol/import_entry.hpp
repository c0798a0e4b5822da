// One binding of an import, as it goes from savictl to savid.
#pragma once

#include "api/protocol/json.hpp"
#include "config/config.hpp"

namespace savi {

struct EntryResult {
    enum class Outcome : std::uint8_t {
        bound,
        waiting,  ///< for its port to appear
        present,
        conflict,
        over_quota,
        refused,
    };
    Outcome outcome = Outcome::bound;
    /// Why the entry was refused, or which binding it displaces.
    std::string note;
    bool takes_kept_room = false;
};

std::string_view to_string(EntryResult::Outcome outcome);
std::optional<EntryResult::Outcome> parse_outcome(std::string_view name);

namespace api {

struct ImportEntry {
    Prefix prefix;
    std::string port;
    AllowedMacs macs;
    Method method = Method::manual;
    Vlan vlan;
    /// Unset if the binding never expires.
    std::optional<std::chrono::seconds> lifetime;
    /// The lifetime is from a DHCP server's lease file, and gets the same grace time as a snooped lease.
    bool from_server = false;
    /// See SourceEntry for these two.
    bool moves = false;
    std::size_t earlier_on_port = 0;
};

/// JSON text, without the fields that have their default.
std::string import_entry_text(const ImportEntry& entry);
Result<ImportEntry> parse_import_entry(const Json& object);

}  // namespace api
}  // namespace savi
