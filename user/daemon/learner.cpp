#include "daemon/learner.hpp"

#include "net/checksum.hpp"
#include "savi/explain.hpp"

namespace savi {
namespace {

constexpr PerFamily<PortNumber> dhcp_client_port{PortNumber{68}, PortNumber{546}};

IpAddress address_at(const Copy& copy, std::size_t offset) {
    Reader reader(copy.packet);
    reader.skip(offset);
    return {copy.family, reader.rest()};
}

/// The address that the frame was refused for, or else its source.
IpAddress subject_of(const Copy& copy) {
    if (copy.reason == DropReason::nd_target) return address_at(copy, copy.transport_offset + 8);
    if (copy.family == Family::ipv6) return address_at(copy, 8);
    const bool arp = copy.transport_offset == 0;
    return address_at(copy, arp ? 14 : 12);
}

std::optional<Frame> frame_to_hold(const Copy& copy) {
    if (!copy.whole || copy.family != Family::ipv6) return std::nullopt;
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

/// The UDP checksum is not looked at: from a server on this host it is often left to offload.
ByteView udp_payload(const Copy& copy) {
    Reader reader(copy.packet);
    reader.skip(copy.transport_offset + 4);
    const std::size_t length = reader.u16();
    reader.skip(2);
    if (!reader.ok() || length < 8) return {};
    return reader.rest().first(std::min(reader.rest().size(), length - 8));
}

void learn_from_server(const Copy& copy, const Sighting& sighting, Engine& engine, Time now) {
    const bool ipv4 = copy.family == Family::ipv4;
    if (const auto answer = (ipv4 ? decode_lease_answer4 : decode_lease_answer6)(udp_payload(copy)))
        return engine.on_lease_answer(subject_of(copy), *answer, now);
    Reader udp(copy.packet);
    udp.skip(copy.transport_offset + 2);
    if (PortNumber{udp.u16()} != dhcp_client_port[copy.family]) return;  // on its way to a relay
    if (const auto message = dhcp_in(copy)) engine.on_dhcp(sighting, *message, true, now);
}

/// Whether it is an ARP reply whose sender is the frame's.
bool is_arp_reply(const Copy& copy) {
    Reader arp(copy.packet);
    arp.skip(6);
    return copy.family == Family::ipv4 && copy.transport_offset == 0 && arp.u16() == 2 &&
           arp.mac() == copy.source.mac;
}

/// What the frame says as ND, if it is that.
std::optional<NdMessage> nd_in(const Copy& copy) {
    if (copy.family != Family::ipv6) return std::nullopt;
    // The checksum, which covers the protocol, tells ICMPv6 from other data.
    return decode_nd(copy.packet, copy.transport_offset);
}

}  // namespace

std::optional<DhcpMessage> dhcp_in(const Copy& copy) {
    return (copy.family == Family::ipv4 ? decode_dhcp4 : decode_dhcp6)(udp_payload(copy));
}

DropSample sample_of(const Copy& copy, const Port& port, const Engine& engine) {
    const auto reason = copy.reason.value_or(DropReason::malformed);
    const bool legible = !copy.packet.empty() && reason != DropReason::malformed;
    const auto address = legible ? std::optional(subject_of(copy)) : std::nullopt;
    return {copy.time,
            port.name,
            copy.source.vlan,
            copy.source.mac,
            address,
            reason,
            explain_drop(engine, copy.source, reason, address),
            port.monitor,
            {copy.frame.begin(), copy.frame.end()},
            copy.length};
}

std::optional<Notice> learn_from(const Copy& copy, Engine& engine, Time now) {
    const Sighting sighting{copy.source, copy.time, copy.from_host, {copy.packet, copy.transport_offset}};
    if (copy.kind == CopyKind::alert) return notice_of(copy);
    if (copy.kind == CopyKind::dhcp_server) learn_from_server(copy, sighting, engine, now);
    if (const auto message = copy.kind == CopyKind::dhcp_client ? dhcp_in(copy) : std::nullopt)
        engine.on_dhcp(sighting, *message, false, now);
    if (copy.kind != CopyKind::nd && copy.kind != CopyKind::claim) return std::nullopt;

    const auto nd = nd_in(copy);
    if (const auto* advertisement = nd ? std::get_if<NeighbourAdvertisement>(&*nd) : nullptr)
        engine.on_answer(sighting, advertisement->target, now);
    if (is_arp_reply(copy)) engine.on_answer(sighting, subject_of(copy), now);

    // An advertisement to all nodes can challenge a binding, but makes none. One that answers a neighbour is
    // data.
    const bool dad_answer = copy.reason == DropReason::nd_target && copy.destination.is_multicast();
    if (copy.kind == CopyKind::claim && !dad_answer)
        engine.on_claim(sighting, subject_of(copy), frame_to_hold(copy), now);
    else if (nd)
        engine.on_nd(sighting, *nd, now);
    return dad_answer ? notice_of(copy) : std::nullopt;
}

}  // namespace savi
