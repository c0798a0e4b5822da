#include "kernel/packet/event_ring.hpp"

#include <bpf/libbpf.h>

#include <algorithm>
#include <cstring>

#include "kernel/maps/layout.hpp"

namespace savi {
namespace {

static_assert(std::to_underlying(PacketEventKind::dhcp_client) == SAVI_PUNT_DHCP_CLIENT);
static_assert(std::to_underlying(PacketEventKind::bpdu) == SAVI_PUNT_BPDU);

std::optional<PacketEvent> decode(ByteView record) {
    savi_punt header{};
    if (record.size() < sizeof(header)) return std::nullopt;
    std::memcpy(&header, record.data(), sizeof(header));
    const auto frame = record.subspan(sizeof(header));
    const auto family = layout::family(header.family);
    // ARP has neither an end nor a transport header.
    const std::size_t end = header.packet_end != 0 ? header.packet_end : frame.size();
    const bool has_packet =
        (family || header.kind == SAVI_PUNT_MAC) && header.network_offset <= std::min(end, frame.size());
    constexpr std::array of_any_frame{SAVI_PUNT_SAMPLE, SAVI_PUNT_ALERT, SAVI_PUNT_MAC, SAVI_PUNT_BPDU};
    if (!has_packet && std::ranges::count(of_any_frame, header.kind) == 0) return std::nullopt;

    Reader ethernet(frame);
    PacketEvent event;
    event.kind = static_cast<PacketEventKind>(header.kind);
    event.time = layout::time(header.time_ns);
    event.destination = ethernet.mac();
    event.source = {IfIndex{header.ifindex}, layout::vlan(header.vlan), ethernet.mac()};
    const auto has = [&](savi_punt_flags flag) { return (header.flags & flag) != 0; };
    if (has(SAVI_FROM_HOST)) event.path = has(SAVI_FORWARDED) ? Path::forwarded : Path::host;
    event.held = has(SAVI_HELD);
    event.sampled = has(SAVI_SAMPLED);
    if (has(SAVI_SERVICE_TAG)) event.outer_tag = EtherType::service_vlan;
    event.reason = layout::reason(header.reason);
    event.frame = frame;
    event.length = header.length;
    event.bridge_vlan = VlanId{header.bridge_vlan};
    event.is_ip = family.has_value();
    event.family = family.value_or(Family::ipv4);
    if (!has_packet) return event;
    if (header.network_offset >= sizeof(EtherType))
        event.type = EtherType{Reader(frame.subspan(header.network_offset - sizeof(EtherType))).u16()};
    event.packet = frame.first(std::min(end, frame.size())).subspan(header.network_offset);
    event.whole = (family ? end : header.length) <= frame.size();
    event.transport_offset = std::max(header.transport_offset, header.network_offset) - header.network_offset;
    return event;
}

}  // namespace

Result<std::unique_ptr<EventRing>> EventRing::open(const Programs& programs) {
    auto ring = std::make_unique<EventRing>();
    ring->fd_ = programs.fd(MapName::punts);
    ring->ring_ = {ring_buffer__new(ring->fd_, on_record, ring.get(), nullptr), ring_buffer__free};
    if (!ring->ring_) return Failure("cannot map the BPF ring buffer: " + error_text());
    return ring;
}

std::size_t EventRing::drain(std::size_t most, const Handler& handler) {
    handler_ = &handler;
    left_ = most;
    ring_buffer__consume(ring_.get());
    handler_ = nullptr;
    return most - left_;
}

int EventRing::on_record(void* self, void* data, std::size_t size) {
    auto& ring = *static_cast<EventRing*>(self);
    if (const auto event = decode({static_cast<const std::uint8_t*>(data), size})) (*ring.handler_)(*event);
    return --ring.left_ == 0 ? -EAGAIN : 0;  // an error ends the call, with this record consumed
}

}  // namespace savi
