// A guest, as its manager or the operator has declared it.
#pragma once

#include <algorithm>
#include <utility>

#include "core/model/guest_binding.hpp"
#include "core/model/port.hpp"
#include "util/time.hpp"

namespace savi {

inline constexpr std::size_t max_guest_text_bytes = 255;
inline constexpr std::size_t max_nics = 16384;
inline constexpr std::size_t max_nics_per_guest = 64;
inline constexpr std::size_t max_addresses_per_nic = 256;

/// How a guest is shown. Both are untrusted text, and empty for none.
struct GuestLabel {
    std::string id;
    std::string name;

    [[nodiscard]] const std::string& shown() const { return name.empty() ? id : name; }
    [[nodiscard]] bool is(std::string_view id_or_name) const {
        return !id.empty() && (id == id_or_name || name == id_or_name);
    }
    auto operator<=>(const GuestLabel&) const = default;
};

enum class Presence : std::uint8_t {
    pending,  ///< the next interface with the port's name is the NIC's
    present,
    stopped,  ///< the port has gone, and the next interface of that name may be another guest's
};

constexpr std::string_view to_string(Presence presence) {
    constexpr std::array<std::string_view, 3> names{"awaited", "present", "stopped"};
    return names.at(std::to_underlying(presence));
}

/// Identified by its MAC, which is unique.
struct Nic {
    MacAddress mac;
    /// Empty until its manager has named one.
    std::string port;
    /// The tag that the guest sends from its addresses.
    Vlan vlan;
    std::vector<Prefix> addresses;
    Presence presence = Presence::pending;
    /// The NIC's interface. A stopped NIC may keep it, in case it has only left its bridge and comes back.
    IfIndex index = IfIndex::none;
    /// Only the guest's own frames tie the NIC to this interface.
    bool unverified = false;
    /// Where the NIC was last present. While empty, its MAC and addresses are reserved on every link.
    std::string bridge;
    Vlan link_vlan;
    /// If two NICs have one address on one link, the lower serial keeps it.
    std::uint64_t serial = 0;
    /// An interface that has the port's name but has shown another MAC.
    IfIndex stranger = IfIndex::none;
    /// Its manager says that it is starting, and cannot name its port yet. This is not stored.
    bool expected = false;
    /// When each address was first declared. In a cluster that orders it, whatever has restarted since.
    std::map<Prefix, WallTime> declared_at;
    /// Its share of the guest's bindings. GuestTable fills this in.
    std::vector<GuestBinding> bindings;

    [[nodiscard]] bool is_present() const { return presence == Presence::present; }
    /// The addresses and prefixes of its bindings.
    [[nodiscard]] std::set<Prefix> bound() const {
        std::set<Prefix> all;
        for (const auto& binding : bindings)
            std::ranges::copy(binding.prefixes(), std::inserter(all, all.end()));
        return all;
    }
    [[nodiscard]] bool may_be_on(std::string_view other_bridge, Vlan other_vlan) const {
        return bridge.empty() || (bridge == other_bridge && link_vlan == other_vlan);
    }
    bool operator==(const Nic&) const = default;
};

/// A guest with no NICs counts as undeclared.
struct Guest {
    GuestLabel label;
    std::vector<Nic> nics;
    /// None if the operator has declared it.
    Manager manager = Manager::none;

    bool operator==(const Guest&) const = default;
};

}  // namespace savi
