#include "kernel/packet/reply_fragments.hpp"

#include "net/checksum.hpp"

namespace savi {
namespace {

constexpr std::uint8_t fragment_header = 44;
constexpr std::size_t headers_size = ipv6_header_size + 8;
constexpr Duration timeout = std::chrono::seconds(2);

}  // namespace

std::optional<PacketEvent> ReplyFragments::add(const PacketEvent& event) {
    if ((event.kind != PacketEventKind::dhcp_server && event.kind != PacketEventKind::fragment) ||
        event.family != Family::ipv6 || !event.whole || event.transport_offset != headers_size)
        return std::nullopt;
    Reader reader(event.packet);
    reader.skip(6);
    if (reader.u8() != fragment_header) return std::nullopt;
    reader.skip(1);
    Writer name;
    name.bytes(reader.take(32));
    reader.skip(2);
    const unsigned position = reader.u16();
    const Key key(event.source.port, event.source.vlan, event.path, name.bytes(reader.take(4)).done());

    replies_.erase_due(event.time);
    if (event.kind == PacketEventKind::dhcp_server) {
        if (replies_.entries().size() >= most_replies) replies_.erase(*replies_.first_due(never));
        replies_.put(key, {event.packet.begin(), event.packet.end()}, event.time + timeout);
        return std::nullopt;
    }
    Bytes* reply = replies_.find(key);
    if (reply == nullptr || reply->size() != headers_size + (position & 0xfff8U)) return std::nullopt;
    std::ranges::copy(reader.rest(), std::back_inserter(*reply));
    if ((position & 1U) != 0) return std::nullopt;

    whole_ = std::move(*reply);
    replies_.erase(key);
    PacketEvent result = event;
    result.kind = PacketEventKind::dhcp_server;
    result.packet = whole_;
    return result;
}

}  // namespace savi
