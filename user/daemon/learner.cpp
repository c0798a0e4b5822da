#include "daemon/learner.hpp"

#include "net/checksum.hpp"

namespace savi {
namespace {

IpAddress address_at(const Copy& copy, std::size_t offset) {
    Reader reader(copy.packet);
    reader.skip(offset);
    return {copy.family, reader.rest()};
}

/// The address that the frame was refused for.
IpAddress subject_of(const Copy& copy) {
    if (copy.reason == DropReason::nd_target) return address_at(copy, copy.transport_offset + 8);
    if (copy.family == Family::ipv6) return address_at(copy, 8);
    const bool arp = copy.transport_offset == 0;
    return address_at(copy, arp ? 14 : 12);
}

std::optional<Frame> frame_to_hold(const Copy& copy) {
    if (!copy.whole) return std::nullopt;
    Frame frame{copy.destination, copy.source.mac, EtherType::ipv6, {copy.packet.begin(), copy.packet.end()}};
    finish_offloaded_checksum(frame.payload);
    return frame;
}

std::optional<Notice> notice_of(const Copy& copy) {
    if (!copy.reason) return std::nullopt;
    auto trouble = Trouble::spoofing;
    if (copy.reason == DropReason::rogue_dhcp_server) trouble = Trouble::rogue_server;
    if (copy.reason == DropReason::rogue_router) trouble = Trouble::rogue_router;
    return Notice{trouble, copy.source, Prefix(subject_of(copy)), text_of(*copy.reason).meaning};
}

}  // namespace

/// The UDP checksum is not looked at: from a server on this host it is often left to offload.
std::optional<DhcpMessage> dhcp_in(const Copy& copy) {
    Reader reader(copy.packet);
    reader.skip(copy.transport_offset + 4);
    const std::size_t length = reader.u16();
    reader.skip(2);
    if (!reader.ok() || length < 8) return std::nullopt;
    const auto payload = reader.rest().first(std::min(reader.rest().size(), length - 8));
    return copy.family == Family::ipv4 ? decode_dhcp4(payload) : decode_dhcp6(payload);
}

std::optional<Notice> learn_from(const Copy& copy, Engine& engine, Time now) {
    const Sighting sighting{copy.source, copy.time, copy.from_host};
    // An advertisement to all nodes can challenge a binding, but makes none. One that answers a neighbour is
    // data.
    const bool dad_answer = copy.reason == DropReason::nd_target && copy.destination.is_multicast();
    if (copy.kind == CopyKind::dhcp_client || copy.kind == CopyKind::dhcp_server) {
        if (const auto message = dhcp_in(copy))
            engine.on_dhcp(sighting, *message, copy.kind == CopyKind::dhcp_server, now);
    } else if (copy.kind == CopyKind::nd || (copy.kind == CopyKind::claim && dad_answer)) {
        if (const auto message = decode_nd(copy.packet, copy.transport_offset))
            engine.on_nd(sighting, *message, now);
    } else if (copy.kind == CopyKind::claim) {
        engine.on_claim(sighting, subject_of(copy), frame_to_hold(copy), now);
    }
    return copy.kind == CopyKind::alert || dad_answer ? notice_of(copy) : std::nullopt;
}

}  // namespace savi
