// Sends savid's own frames through a packet socket.
#pragma once

#include "core/effects.hpp"
#include "util/file_descriptor.hpp"

namespace savi {

/// The way into a port that has no egress hook to turn a frame round.
struct Detour {
    IfIndex bridge = IfIndex::none;
    /// If not, the frame is judged at the bridge.
    bool port_has_tc_filter = true;
};

class FrameSender {
public:
    static Result<FrameSender> open();
    /// Never blocks. Like the wire, it may lose the frame, and returns false if it knows that it has.
    [[nodiscard]] bool send(const Transmission& transmission, std::optional<Detour> detour) const;

private:
    std::map<Direction, FileDescriptor> sockets_;
    FileDescriptor detour_socket_;
};

}  // namespace savi
