// Sends savid's own frames through a packet socket.
#pragma once

#include "net/file_descriptor.hpp"
#include "savi/effects.hpp"

namespace savi {

class FrameSender {
public:
    static Result<FrameSender> open();
    /// Never blocks. Like the wire, it may lose the frame, and returns false if it knows that it has.
    [[nodiscard]] bool send(const Transmission& transmission) const;

private:
    std::map<Direction, FileDescriptor> sockets_;
};

}  // namespace savi
