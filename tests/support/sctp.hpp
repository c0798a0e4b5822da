// Builds SCTP chunks and ForCES messages.
#pragma once

#include "support/packets.hpp"

namespace savi::test {

inline constexpr uint32_t ce_id = 0x40000003;
inline constexpr uint32_t fe_id = 2;

inline Bytes forces_message(uint8_t type, uint32_t from, uint32_t to, const Bytes& body = {},
                            uint8_t version = 1) {
    return Bytes{static_cast<uint8_t>(version << 4U), type} + be16(6 + body.size() / 4) + be32(from) +
           be32(to) + zeros(12) + body;
}

inline Bytes setup_response(uint32_t result, uint32_t fe = fe_id, uint32_t ce = ce_id) {
    return forces_message(0x11, ce, fe, be16(0x10) + be16(8) + be32(result));
}

inline Bytes chunk(uint8_t type, uint8_t flags, const Bytes& value) {
    return Bytes{type, flags} + be16(4 + value.size()) + value + zeros((4 - value.size() % 4) % 4);
}

inline Bytes data_chunk(uint32_t tsn, const Bytes& data, uint8_t flags = 3, uint32_t protocol = 21) {
    return chunk(0, flags, be32(tsn) + zeros(4) + be32(protocol) + data);
}

inline Bytes sctp_header(size_t source_port, size_t destination_port, uint32_t tag) {
    return be16(source_port) + be16(destination_port) + be32(tag) + zeros(4);
}

}  // namespace savi::test
