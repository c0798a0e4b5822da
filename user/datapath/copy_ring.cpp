#include "datapath/copy_ring.hpp"

#include <bpf/libbpf.h>

#include <cstring>

#include "datapath/layout.hpp"

namespace savi {
namespace {

static_assert(std::to_underlying(CopyKind::dhcp_client) == SAVI_COPY_DHCP_CLIENT);
static_assert(std::to_underlying(CopyKind::fragment) == SAVI_COPY_FRAGMENT);

std::optional<forces::Chunk> decode_chunk(Family family, ByteView bytes) {
    savi_chunk chunk{};
    if (bytes.size() < sizeof(chunk)) return std::nullopt;
    std::memcpy(&chunk, bytes.data(), sizeof(chunk));
    return forces::decode_chunk(
        {family, chunk.source.octets}, {family, chunk.destination.octets}, chunk.common_header,
        ByteView(chunk.bytes).first(std::min<std::size_t>(chunk.size, sizeof(chunk.bytes))));
}

std::optional<Copy> decode(ByteView record) {
    savi_copy header{};
    if (record.size() < sizeof(header)) return std::nullopt;
    std::memcpy(&header, record.data(), sizeof(header));
    const auto frame = record.subspan(sizeof(header));
    const auto family = layout::family(header.family);
    // ARP has neither an end nor a transport header.
    const std::size_t end = header.packet_end != 0 ? header.packet_end : frame.size();
    const bool has_packet = family && header.network_offset <= std::min(end, frame.size());
    if (!has_packet && header.kind != SAVI_COPY_SAMPLE) return std::nullopt;

    Reader ethernet(frame);
    Copy copy;
    copy.kind = static_cast<CopyKind>(header.kind);
    copy.time = layout::time(header.time_ns);
    copy.destination = ethernet.mac();
    copy.source = {IfIndex{header.ifindex}, layout::vlan(header.vlan), ethernet.mac()};
    const auto has = [&](savi_copy_flags flag) { return (header.flags & flag) != 0; };
    if (has(SAVI_FROM_HOST)) copy.path = has(SAVI_FORWARDED) ? Path::forwarded : Path::host;
    copy.held = has(SAVI_HELD);
    copy.sampled = has(SAVI_SAMPLED);
    if (has(SAVI_SERVICE_TAG)) copy.outer_tag = EtherType::service_vlan;
    copy.reason = layout::reason(header.reason);
    copy.frame = frame;
    copy.length = header.length;
    if (!has_packet) return copy;
    copy.family = *family;
    copy.packet = frame.first(std::min(end, frame.size())).subspan(header.network_offset);
    copy.whole = end <= frame.size();
    copy.transport_offset = std::max(header.transport_offset, header.network_offset) - header.network_offset;
    if (copy.kind == CopyKind::sctp_chunk) copy.chunk = decode_chunk(*family, frame);
    return copy;
}

}  // namespace

Result<std::unique_ptr<CopyRing>> CopyRing::open(const Programs& programs) {
    auto ring = std::make_unique<CopyRing>();
    ring->fd_ = programs.fd(MapName::copies);
    ring->ring_ = {ring_buffer__new(ring->fd_, on_record, ring.get(), nullptr), ring_buffer__free};
    if (!ring->ring_) return Failure("cannot map the BPF ring buffer: " + error_text());
    return ring;
}

std::size_t CopyRing::drain(std::size_t most, const Handler& handler) {
    handler_ = &handler;
    left_ = most;
    ring_buffer__consume(ring_.get());
    handler_ = nullptr;
    return most - left_;
}

int CopyRing::on_record(void* self, void* data, std::size_t size) {
    auto& ring = *static_cast<CopyRing*>(self);
    if (const auto copy = decode({static_cast<const std::uint8_t*>(data), size})) (*ring.handler_)(*copy);
    return --ring.left_ == 0 ? -EAGAIN : 0;  // an error ends the call, with this record consumed
}

}  // namespace savi
