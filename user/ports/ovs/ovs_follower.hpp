// Keeps the interfaces in step with Open vSwitch's database. The datapath forwards on while ovsdb-server is
// down, so the last known ports then stand, also through a restart of savid.
#pragma once

#include "config/config.hpp"
#include "core/model/problems.hpp"
#include "kernel/netlink/interfaces.hpp"
#include "ports/ovs/ovsdb_monitor.hpp"

namespace savi {

/// The file beside the control socket that has the last known ports.
inline std::filesystem::path ovs_note_of(std::filesystem::path socket) {
    return socket += ".ovs";
}

class OvsFollower {
public:
    /// With an empty `note`, nothing is remembered.
    OvsFollower(Interfaces& interfaces, std::filesystem::path note);

    /// Waits up to `timeout` for the first answer.
    InterfaceChanges configure(const OpenVswitchConfig& config, Duration timeout = std::chrono::seconds(2));
    /// Readable when poll has work, whichever session there is.
    [[nodiscard]] int fd() const { return sessions_.get(); }
    /// Connects again if need be.
    InterfaceChanges poll();
    [[nodiscard]] Time next_due() const { return config_.enabled && !monitor_ ? next_attempt_ : never; }
    void add_to(Problems& problems) const;

private:
    void end_session(const std::string& cause);

    Interfaces& interfaces_;
    std::filesystem::path note_;
    OpenVswitchConfig config_;
    FileDescriptor sessions_;
    std::optional<OvsdbMonitor> monitor_;
    /// Empty once the session has brought the ports.
    std::string error_;
    Time next_attempt_;
};

}  // namespace savi
