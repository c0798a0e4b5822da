// A guest that is paused cannot defend its MAC. Its tap or veth is remembered, so that it gets the MAC back
// when it sends again. That gives it nothing that it would not have kept by staying awake.
#pragma once

#include "core/guests/port_users.hpp"

namespace savi {

struct LostMacsUses {
    const Ports& ports_;
    PortNotes& notes_;
    const PortUsers& port_users_;
};

class LostMacs : LostMacsUses {
public:
    explicit LostMacs(const LostMacsUses& uses) : LostMacsUses(uses) {}

    void restore(const PortNote& note) { ports_by_mac_.emplace(note.macs.at(0), note.port); }
    /// The port loses the MAC only because its guest is silent.
    void on_silence(const MacAddress& mac, IfIndex port);
    /// If the MAC is the own one of its new port too, the guest has moved there.
    void on_new_holder(const MacAddress& mac, IfIndex port);
    /// The port has gone.
    void forget(const Port& port);
    /// The port has lost the MAC to its rightful owner.
    void forget(const MacAddress& mac, const Port& port) {
        if (regains(mac, port)) erase(port.name);
    }

    /// Whether the port is known to have come up with another MAC.
    [[nodiscard]] bool is_borrowed(const MacAddress& mac, const Port& port) const;
    [[nodiscard]] bool regains(const MacAddress& mac, const Port& port) const;

private:
    void erase(const std::string& port);

    std::set<std::pair<MacAddress, std::string>> ports_by_mac_;
};

}  // namespace savi
