#include "daemon/learner.hpp"

#include "net/checksum.hpp"
#include "savi/explain.hpp"

namespace savi {
namespace {

constexpr std::size_t sample_size = 384;

Reader reader_at(const Copy& copy, std::size_t offset) {
    Reader reader(copy.packet);
    reader.skip(offset);
    return reader;
}

IpAddress address_at(const Copy& copy, std::size_t offset) {
    return {copy.family, reader_at(copy, offset).rest()};
}

bool is_arp(const Copy& copy) {
    return copy.family == Family::ipv4 && copy.transport_offset == 0;
}

Sighting sighting_of(const Copy& copy) {
    const bool ipv6 = copy.family == Family::ipv6;
    const std::size_t source4 = is_arp(copy) ? 14 : 12;
    return {copy.source,
            copy.time,
            copy.path,
            {copy.packet, copy.transport_offset},
            address_at(copy, ipv6 ? 8 : source4),
            address_at(copy, ipv6 || is_arp(copy) ? 24 : 16),
            PortNumber{reader_at(copy, copy.transport_offset).u16()}};
}

PortNumber destination_port(const Copy& copy) {
    return PortNumber{reader_at(copy, copy.transport_offset + 2).u16()};
}

/// The address that the frame was refused for, or else its source.
IpAddress subject_of(const Copy& copy) {
    return copy.reason == DropReason::nd_target ? address_at(copy, copy.transport_offset + 8)
                                                : sighting_of(copy).source;
}

/// With its frame only if the datapath holds that.
HeldFrame held_frame(const Copy& copy, const Engine& engine) {
    const Port* port = engine.ports().find(copy.source.port);
    HeldFrame held{.from = copy.source,
                   .subject = subject_of(copy),
                   .reason = copy.reason.value_or(DropReason::malformed),
                   .seen = copy.time,
                   .outer_tag = copy.outer_tag,
                   .length = copy.length,
                   .passed = port != nullptr && port->monitor};
    if (copy.sampled)
        std::ranges::copy(copy.frame.first(std::min(copy.frame.size(), sample_size)),
                          std::back_inserter(held.sample));
    if (!copy.held || !copy.whole) return held;
    const auto ip = copy.family == Family::ipv4 ? EtherType::ipv4 : EtherType::ipv6;
    held.frame = {copy.destination,
                  copy.source.mac,
                  is_arp(copy) ? EtherType::arp : ip,
                  {copy.packet.begin(), copy.packet.end()}};
    if (!is_arp(copy)) finish_offloaded_checksum(held.frame.payload);
    return held;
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
    auto reader = reader_at(copy, copy.transport_offset + 4);
    const std::size_t length = reader.u16();
    reader.skip(2);
    if (!reader.ok() || length < 8) return {};
    return reader.rest().first(std::min(reader.rest().size(), length - 8));
}

void learn_from_server(const Copy& copy, Engine& engine, Time now) {
    const bool ipv4 = copy.family == Family::ipv4;
    if (const auto answer = (ipv4 ? decode_lease_answer4 : decode_lease_answer6)(udp_payload(copy)))
        return engine.on_lease_answer(sighting_of(copy), *answer, now);
    if (destination_port(copy) != dhcp_client_port[copy.family]) return;  // on its way to a relay
    if (const auto message = dhcp_in(copy)) engine.on_dhcp_server(sighting_of(copy), *message, now);
}

void learn_from_client(const Copy& copy, Engine& engine, Time now) {
    if (destination_port(copy) != dhcp_server_port[copy.family])
        return engine.on_stray_datagram(sighting_of(copy), now);
    auto held = held_frame(copy, engine);
    auto decoded = dhcp_in(copy);
    if (!decoded) {
        if (held.reason == DropReason::dhcp_unscreened) held.reason = DropReason::malformed;
        return copy.held ? engine.drop(std::move(held)) : void();
    }
    if (!copy.held)
        return engine.on_dhcp_client(sighting_of(copy),
                                     {*std::move(decoded), udp_payload(copy), std::move(held)}, now);
    engine.on_held_dhcp(sighting_of(copy), {*std::move(decoded), udp_payload(copy), std::move(held)}, now);
}

/// What the frame says as ARP or ND, if it is that.
std::optional<NdMessage> nd_in(const Copy& copy) {
    if (is_arp(copy)) return decode_arp(copy.packet);
    // The checksum, which covers the protocol, tells ICMPv6 from other data.
    return copy.family == Family::ipv6 ? decode_nd(copy.packet, copy.transport_offset) : std::nullopt;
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

DropSample sample_of(const HeldFrame& dropped, const Port& port, const Engine& engine) {
    const auto& from = dropped.from;
    return {dropped.seen,
            port.name,
            from.vlan,
            from.mac,
            dropped.subject,
            dropped.reason,
            explain_drop(engine, from, dropped.reason, dropped.subject),
            dropped.passed,
            dropped.sample,
            dropped.length};
}

std::optional<Notice> learn_from(const Copy& copy, Engine& engine, Time now) {
    switch (copy.kind) {
        case CopyKind::alert: return notice_of(copy);
        case CopyKind::dhcp_server: learn_from_server(copy, engine, now); break;
        case CopyKind::dhcp_client:
        case CopyKind::dhcp_held: learn_from_client(copy, engine, now); break;
        case CopyKind::claim:
            engine.on_claim(sighting_of(copy), {held_frame(copy, engine), copy.held, nd_in(copy)}, now);
            break;
        case CopyKind::nd:
            if (const auto nd = nd_in(copy)) engine.on_nd(sighting_of(copy), *nd, now);
            break;
        default: break;
    }
    return std::nullopt;
}

}  // namespace savi
