// Decodes the start of an SCTP chunk and of the ForCES common header (RFC 5810 section 6.1).
#pragma once

#include <optional>

#include "net/bytes.hpp"

namespace savi::forces {

enum class Tag : std::uint32_t {};
enum class Tsn : std::uint32_t {};
enum class ElementId : std::uint32_t {};
enum class Version : std::uint8_t { first = 1 };

constexpr bool is_fe(ElementId id) {
    return static_cast<std::uint32_t>(id) >> 30U == 0;
}
constexpr bool is_ce(ElementId id) {
    return static_cast<std::uint32_t>(id) >> 30U == 1;
}
std::string to_string(ElementId id);

struct Chunk {
    enum class Kind : std::uint8_t { data, init_ack, close };

    Kind kind = Kind::data;
    IpAddress source;
    IpAddress destination;
    PortNumber source_port{};
    PortNumber destination_port{};
    Tag tag{};
    /// In an ABORT: the tag is that of the other direction.
    bool reflected = false;
    /// In an INIT ACK: the tag that packets to its sender will have.
    Tag initiate_tag{};
    Tsn tsn{};
    bool first = false;
    bool last = false;
    /// The start of the user data.
    Bytes data;
};

/// Takes the SCTP common header, and as much of the chunk as there is. Nothing for a chunk of another kind,
/// or data of another protocol.
std::optional<Chunk> decode_chunk(const IpAddress& source, const IpAddress& destination, ByteView header,
                                  ByteView chunk);

struct Message {
    enum class Kind : std::uint8_t { setup, acceptance, refusal, teardown, heartbeat, operational };

    Kind kind = Kind::operational;
    Version version = Version::first;
    ElementId source{};
    ElementId destination{};
};

/// The common header, and the result of a setup response.
inline constexpr std::size_t telling_bytes = 32;
std::optional<Message> decode_message(ByteView start);

}  // namespace savi::forces
