#include "daemon/reply_fragments.hpp"

#include "net/checksum.hpp"

namespace savi {
namespace {

constexpr std::uint8_t fragment_header = 44;
constexpr std::size_t headers_size = ipv6_header_size + 8;
constexpr Duration patience = std::chrono::seconds(2);

}  // namespace

std::optional<Copy> ReplyFragments::add(const Copy& copy) {
    if ((copy.kind != CopyKind::dhcp_server && copy.kind != CopyKind::fragment) ||
        copy.family != Family::ipv6 || !copy.whole || copy.transport_offset != headers_size)
        return std::nullopt;
    Reader reader(copy.packet);
    reader.skip(6);
    if (reader.u8() != fragment_header) return std::nullopt;
    reader.skip(1);
    Writer name;
    name.bytes(reader.take(32));
    reader.skip(2);
    const unsigned position = reader.u16();
    const Key key(copy.source.port, copy.source.vlan, copy.path, name.bytes(reader.take(4)).done());

    replies_.erase_due(copy.time);
    if (copy.kind == CopyKind::dhcp_server) {
        if (replies_.entries().size() >= most_replies) replies_.erase(*replies_.first_due(never));
        replies_.put(key, {copy.packet.begin(), copy.packet.end()}, copy.time + patience);
        return std::nullopt;
    }
    Bytes* reply = replies_.find(key);
    if (reply == nullptr || reply->size() != headers_size + (position & 0xfff8U)) return std::nullopt;
    std::ranges::copy(reader.rest(), std::back_inserter(*reply));
    if ((position & 1U) != 0) return std::nullopt;

    whole_ = std::move(*reply);
    replies_.erase(key);
    Copy result = copy;
    result.kind = CopyKind::dhcp_server;
    result.packet = whole_;
    return result;
}

}  // namespace savi
