// What savid remembers of a port's name, also while no interface has it.
#pragma once

#include "core/model/guest.hpp"

namespace savi {

struct PortNote {
    enum class Kind : std::uint8_t {
        file_user,     ///< the guest for which the file's settings and bindings of that name were made
        runtime_user,  ///< the same, for those of savictl and SNMP
        lost_mac,      ///< the port has lost its own MAC while its guest was silent
        uplink,        ///< the port was a trusted member of the bridge
        access_port,   ///< a NIC or tunnel that was validated while no uplink was missing
        own_mac,       ///< the MAC with which a veth came up, once it has used another
    };
    using Key = std::pair<Kind, std::string>;
    /// As the database has them.
    static constexpr std::array<std::string_view, 6> kind_names{"file_user", "runtime_user", "lost_mac",
                                                                "uplink",    "access_port",  "own_mac"};

    Kind kind = Kind::file_user;
    std::string port;
    /// Empty for an undeclared guest.
    GuestLabel guest;
    /// Of a user: the MAC that its port shows, and others that it has sent from. None if a network is behind
    /// the port.
    std::vector<MacAddress> macs;
    std::string bridge;
    /// The interface on which it was last seen, in this boot.
    IfIndex index = IfIndex::none;
    /// An interface that has the name, but has shown another user.
    IfIndex stranger = IfIndex::none;

    [[nodiscard]] Key key() const { return {kind, port}; }
    bool operator==(const PortNote&) const = default;
};

struct NoteChange {
    PortNote note;
    bool erased = false;
};

}  // namespace savi
