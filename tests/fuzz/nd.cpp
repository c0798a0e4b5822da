#include "fuzz.hpp"
#include "net/checksum.hpp"

/// The input is decoded as it is, and as an ICMPv6 message with a right checksum.
void savi::test::fuzz(ByteView input) {
    Bytes packet(input.begin(), input.end());
    std::ignore = decode_nd(packet, input.empty() ? 0 : input.back());
    finish_offloaded_checksum(packet);
    if (const auto message = send::SignedMessage::read({input, ipv6_header_size})) {
        std::ignore = message->proves(message->source);
        if (message->timestamp)
            std::ignore = send::ReplayGuard().admits({}, {}, *message->timestamp, BootClock::now());
    }
    std::ignore = decode_arp(input);
    if (input.size() < 44) return;
    for (const auto* source : {"::", "fe80::1"}) {
        const auto whole = icmpv6(source, input[40], Bytes(input.begin() + 44, input.end()));
        const auto message = decode_nd(ByteView(whole).subspan(2), ipv6_header_size);
        if (const auto* dad = message ? std::get_if<ConflictCheck>(&*message) : nullptr)
            require(decode_nd(neighbour_solicitation({mac(1), ip("fe80::1")}, dad->target).payload,
                              ipv6_header_size)
                        .has_value());
    }
}
