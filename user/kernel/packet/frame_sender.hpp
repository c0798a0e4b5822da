// Sends savid's own frames through a packet socket.
#pragma once

#include "core/model/effects.hpp"
#include "util/file_descriptor.hpp"

namespace savi {

/// Reinjects a frame by way of the bridge device, for a port that has no egress hook.
struct Detour {
    IfIndex bridge = IfIndex::none;
    /// If not, the frame is judged at the bridge.
    bool port_has_tc_filter = true;
};

class FrameSender {
public:
    static Result<FrameSender> open();
    /// Never blocks. Returns false if the frame is known to be lost.
    [[nodiscard]] bool send(const Transmission& transmission, std::optional<Detour> detour) const;

private:
    std::map<Direction, FileDescriptor> sockets_;
    FileDescriptor detour_socket_;
};

}  // namespace savi
