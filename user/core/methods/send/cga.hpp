// Cryptographically generated addresses (RFC 3972).
#pragma once

#include "core/methods/send/crypto.hpp"

namespace savi::send {

/// Where the public key starts in the CGA Parameters.
inline constexpr std::size_t cga_key_offset = 25;

/// Section 5.
bool is_cga(const IpAddress& address, ByteView parameters);

/// A CGA with its key and parameters.
struct Identity {
    /// With Sec 0, in the first 64 bits of `subnet`. One key always gives the same address.
    Identity(Key key_pair, const IpAddress& subnet);

    Key key;
    Bytes parameters;
    IpAddress address;
};

}  // namespace savi::send
