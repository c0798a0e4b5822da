// What savid leaves for its standby: the settings by which it would have guarded a new port.
#pragma once

#include "config/settings.hpp"
#include "core/guests/guest_table.hpp"
#include "core/guests/port_notes.hpp"
#include "kernel/netlink/interfaces.hpp"

namespace savi {

/// The file beside the control socket that has them.
inline std::filesystem::path standby_orders_of(std::filesystem::path socket) {
    return socket += ".standby";
}
/// The file that the standby locks, and in which it notes a failure.
inline std::filesystem::path standby_lock_of(std::filesystem::path socket) {
    return socket += ".standby.lock";
}

std::string write_standby_orders(const Settings& settings, const PortNotes& notes, const GuestTable& guests);

class StandbyOrders {
public:
    static Result<StandbyOrders> parse(std::string_view text);

    [[nodiscard]] const std::filesystem::path& pin_dir() const { return settings_.config.instance.pin_dir; }
    [[nodiscard]] const OpenVswitchConfig& openvswitch() const { return settings_.config.openvswitch; }
    /// savid's file, if it has changed since savid read it, or since the last call.
    std::optional<std::filesystem::path> take_changed_file();
    /// While savid cannot start, a manager's hook goes by the file as it is, and so must the standby.
    void follow(const Config& edited);
    /// The names or globs of the bridges on which a new port may have to be blocked.
    [[nodiscard]] std::vector<std::string> bridges() const;
    /// For an interface that has no filter: what it would be as a port, if it must be blocked.
    [[nodiscard]] std::optional<Port> blocks(const Interface& interface, const Interfaces& interfaces) const;

private:
    [[nodiscard]] bool may_be_stranger(const Interface& interface) const;

    Settings settings_;
    /// libvirt's hook lets its guests start unguarded, on any bridge.
    bool allows_libvirt_ = false;
    bool file_monitors_ = false;
    /// By port name, the MACs of the guest for which its settings were made.
    std::map<std::string, std::vector<MacAddress>> users_;
    std::vector<MacAddress> quarantined_;
};

}  // namespace savi
