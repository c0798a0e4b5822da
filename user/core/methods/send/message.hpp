// The options of SEND (RFC 3971 section 5): reads and checks those of others, and writes savid's own.
#pragma once

#include "core/methods/send/cga.hpp"
#include "net/frames.hpp"

namespace savi::send {

/// An ND message that has an RSA Signature option. Nothing in it is verified yet.
struct SignedMessage {
    /// Unset without an RSA Signature option. Anything after the first is ignored.
    static std::optional<SignedMessage> read(const NdPacket& packet);

    [[nodiscard]] bool is_signed_by(const Key& key) const;
    /// Whether the address is a CGA, and the message is signed with its key.
    [[nodiscard]] bool proves(const IpAddress& address) const;

    IpAddress source;
    IpAddress destination;
    /// The ICMPv6 message up to the signature.
    Bytes covered;
    Bytes cga_parameters;
    Bytes nonce;
    std::optional<WallTime> timestamp;
    Bytes key_hash;
    Bytes signature;
};

/// Adds the CGA, Timestamp, Nonce (unless empty) and RSA Signature options to an ICMPv6 message.
Bytes secure(ByteView message, const IpAddress& source, const IpAddress& destination,
             const Identity& identity, ByteView nonce, WallTime now);

/// A secured NUD_NSOL. It names the sender's MAC, so the target can answer at once.
Frame secured_probe(const MacAddress& source, const Identity& identity, const IpAddress& target,
                    ByteView nonce, WallTime now);

}  // namespace savi::send
