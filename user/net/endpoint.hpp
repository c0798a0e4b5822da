// An address and a TCP port, and a socket that listens there.
#pragma once

#include "net/address.hpp"
#include "util/file_descriptor.hpp"

namespace savi {

struct Endpoint {
    IpAddress address;
    PortNumber port{};
    bool operator==(const Endpoint&) const = default;
};

std::string to_string(const Endpoint& endpoint);

/// "[::]" takes IPv4 too. The error names the endpoint, the cause and the cure.
Result<FileDescriptor> listen_at(const Endpoint& endpoint);

}  // namespace savi
