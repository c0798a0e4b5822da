#include "features/forces/chunk.hpp"

#include <fmt/core.h>

#include <utility>

namespace savi::forces {
namespace {

enum class ChunkType : std::uint8_t {
    data = 0,
    init_ack = 2,
    abort = 6,
    shutdown = 7,
    shutdown_ack = 8,
    interleaved_data = 64
};
enum class MessageType : std::uint8_t {
    reserved = 0,
    setup = 1,
    teardown = 2,
    heartbeat = 0x0f,
    setup_response = 0x11
};
constexpr std::uint16_t result_tlv = 0x0010;
constexpr std::uint16_t header_words = 6;

/// RFC 5811 assigns 21 to 23, but real implementations send 0.
bool is_forces(std::uint32_t payload_protocol) {
    return payload_protocol == 0 || (payload_protocol >= 21 && payload_protocol <= 23);
}

}  // namespace

std::string to_string(ElementId id) {
    return fmt::format("{:#010x}", std::to_underlying(id));
}

std::optional<Chunk> decode_chunk(const IpAddress& source, const IpAddress& destination, ByteView header,
                                  ByteView chunk) {
    Reader common(header);
    Chunk result{Chunk::Kind::close,       source,           destination, PortNumber{common.u16()},
                 PortNumber{common.u16()}, Tag{common.u32()}};
    Reader reader(chunk);
    const ChunkType type{reader.u8()};
    const unsigned flags = reader.u8();
    reader.skip(2);
    if (type == ChunkType::data || type == ChunkType::interleaved_data) {
        result.kind = Chunk::Kind::data;
        result.first = (flags & 2U) != 0;
        // The parts of an interleaved message have no consecutive TSNs, so each stands alone.
        result.last = (flags & 1U) != 0 || type == ChunkType::interleaved_data;
        result.tsn = Tsn{reader.u32()};
        reader.skip(type == ChunkType::data ? 4 : 8);
        if (!is_forces(reader.u32())) return std::nullopt;
        result.data.assign(reader.rest().begin(), reader.rest().end());
    } else if (type == ChunkType::init_ack) {
        result.kind = Chunk::Kind::init_ack;
        result.initiate_tag = Tag{reader.u32()};
    } else if (type == ChunkType::abort) {
        result.reflected = (flags & 1U) != 0;
    } else if (type != ChunkType::shutdown && type != ChunkType::shutdown_ack) {
        return std::nullopt;
    }
    if (!common.ok() || !reader.ok()) return std::nullopt;
    return result;
}

std::optional<Message> decode_message(ByteView start) {
    Reader reader(start);
    Message message;
    message.version = Version{static_cast<std::uint8_t>(reader.u8() >> 4U)};
    const MessageType type{reader.u8()};
    const auto words = reader.u16();
    message.source = ElementId{reader.u32()};
    message.destination = ElementId{reader.u32()};
    reader.skip(12);
    if (type == MessageType::setup) message.kind = Message::Kind::setup;
    if (type == MessageType::teardown) message.kind = Message::Kind::teardown;
    if (type == MessageType::heartbeat) message.kind = Message::Kind::heartbeat;
    if (type == MessageType::setup_response) {
        if (reader.u16() != result_tlv) return std::nullopt;
        reader.skip(2);
        message.kind = reader.u32() == 0 ? Message::Kind::acceptance : Message::Kind::refusal;
    }
    if (!reader.ok() || message.version < Version::first || type == MessageType::reserved ||
        words < header_words)
        return std::nullopt;
    return message;
}

}  // namespace savi::forces
