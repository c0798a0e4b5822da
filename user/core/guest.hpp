// A guest, as its manager or the operator has declared it.
#pragma once

#include <utility>

#include "core/manager.hpp"
#include "core/port.hpp"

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
    awaited,  ///< the next interface with its port's name is its own
    present,
    stopped,  ///< its port has gone, and the next interface of that name may be a stranger's
};

constexpr std::string_view to_string(Presence presence) {
    constexpr std::array<std::string_view, 3> names{"awaited", "present", "stopped"};
    return names.at(std::to_underlying(presence));
}

/// Known by its MAC, which no other NIC has.
struct Nic {
    MacAddress mac;
    /// Empty until its manager has named one.
    std::string port;
    /// The tag that the guest sends from its addresses.
    Vlan vlan;
    std::vector<Prefix> addresses;
    Presence presence = Presence::awaited;
    /// Its interface. That of a stopped one may only have left its bridge, and is its own if it comes back.
    IfIndex index = IfIndex::none;
    /// Only its own frames say that the interface is its own.
    bool presumed = false;
    /// Where it was last present. Until then its MAC and addresses are reserved on every link.
    std::string segment;
    Vlan link_vlan;
    /// Of two NICs that turn out to have one address on one link, that with the lower keeps it.
    std::uint64_t serial = 0;
    /// An interface with the name of its port that has shown another MAC.
    IfIndex stranger = IfIndex::none;

    [[nodiscard]] bool is_present() const { return presence == Presence::present; }
    [[nodiscard]] bool may_be_on(std::string_view other_segment, Vlan other_vlan) const {
        return segment.empty() || (segment == other_segment && link_vlan == other_vlan);
    }
    bool operator==(const Nic&) const = default;
};

/// One with no NICs is not declared.
struct Guest {
    GuestLabel label;
    std::vector<Nic> nics;
    /// None if the operator has declared it.
    Manager manager = Manager::none;

    /// An address that a manager's configuration gives to both floats between them.
    [[nodiscard]] bool may_share_with(const Guest& other) const {
        return manager == other.manager && manager != Manager::none && !info_of(manager).assigns_addresses;
    }
    bool operator==(const Guest&) const = default;
};

/// Who was behind a port when something was set for its name.
struct PortUser {
    std::string port;
    /// Empty if it was not declared.
    GuestLabel guest;
    /// Zero if the record is to be forgotten.
    MacAddress mac;
    /// The interface on which it was last seen, in this boot.
    IfIndex index = IfIndex::none;
    bool operator==(const PortUser&) const = default;
};

}  // namespace savi
