// Sends savid's own frames through a packet socket.
#pragma once

#include "net/file_descriptor.hpp"
#include "savi/effects.hpp"

namespace savi {

class FrameSender {
public:
    static Result<FrameSender> open();
    /// Never blocks. Like the wire, it may lose the frame.
    void send(const Transmission& transmission, const Port& port) const;

private:
    FileDescriptor outbound_;
    FileDescriptor inbound_;
};

}  // namespace savi
