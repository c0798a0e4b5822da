#include "kernel/packet/packet_events.hpp"

#include "core/explain/explain.hpp"
#include "core/methods/dhcp/relays.hpp"
#include "net/checksum.hpp"
#include "savi_types.h"

namespace savi {
namespace {

Reader reader_at(const PacketEvent& event, std::size_t offset) {
    Reader reader(event.packet);
    reader.skip(offset);
    return reader;
}

IpAddress address_at(const PacketEvent& event, std::size_t offset) {
    return {event.family, reader_at(event, offset).rest()};
}

bool is_arp(const PacketEvent& event) {
    return event.type == EtherType::arp;
}

PacketMeta meta_of(const PacketEvent& event) {
    const bool ipv6 = event.family == Family::ipv6;
    const std::size_t source4 = is_arp(event) ? 14 : 12;
    return {event.source,
            event.time,
            event.path,
            {event.packet, event.transport_offset},
            address_at(event, ipv6 ? 8 : source4),
            address_at(event, ipv6 || is_arp(event) ? 24 : 16),
            PortNumber{reader_at(event, event.transport_offset).u16()}};
}

PortNumber destination_port(const PacketEvent& event) {
    return PortNumber{reader_at(event, event.transport_offset + 2).u16()};
}

/// The address that the frame was refused for, or else its source.
IpAddress subject_of(const PacketEvent& event) {
    if (!event.is_ip) return {};
    const bool advertises_shared =
        event.reason == DropReason::shared_address && event.family == Family::ipv6 &&
        Icmp6Type{reader_at(event, event.transport_offset).u8()} == Icmp6Type::neighbour_advertisement;
    return event.reason == DropReason::nd_target || advertises_shared
               ? address_at(event, event.transport_offset + 8)
               : meta_of(event).source;
}

/// The result includes the frame only if that was held and not truncated.
HeldFrame held_frame(const PacketEvent& event, const Model& model) {
    const Port* port = model.ports().find(event.source.port);
    HeldFrame held{.from = event.source,
                   .subject = subject_of(event),
                   .reason = event.reason.value_or(DropReason::malformed),
                   .seen = event.time,
                   .outer_tag = event.outer_tag,
                   .length = event.length,
                   .passed = port != nullptr && port->is_monitored(),
                   .is_ip = event.is_ip};
    if (event.sampled)
        std::ranges::copy(event.frame.first(std::min(event.frame.size(), std::size_t{SAVI_SAMPLE_BYTES})),
                          std::back_inserter(held.sample));
    if (!event.held || !event.whole) return held;
    held.frame = {
        event.destination, event.source.mac, event.type, {event.packet.begin(), event.packet.end()}};
    if (event.is_ip && !is_arp(event)) finish_offloaded_checksum(held.frame.payload);
    return held;
}

std::optional<Alert> alert_of(const PacketEvent& event) {
    if (!event.reason) return std::nullopt;
    const auto& reason = info_of(*event.reason);
    if (reason.alert == AlertType::none) return std::nullopt;
    return Alert{reason.alert, event.source, Prefix(subject_of(event)), {}, reason.reason};
}

/// The UDP checksum is not checked: a server on this host often leaves it to offload.
ByteView udp_payload(const PacketEvent& event) {
    auto reader = reader_at(event, event.transport_offset + 4);
    const std::size_t length = reader.u16();
    reader.skip(2);
    if (!reader.ok() || length < 8) return {};
    return reader.rest().first(std::min(reader.rest().size(), length - 8));
}

void learn_from_server(const PacketEvent& event, Learner& learner, Time now) {
    const bool ipv4 = event.family == Family::ipv4;
    if (const auto answer = (ipv4 ? decode_lease_answer4 : decode_lease_answer6)(udp_payload(event)))
        return learner.on_lease_answer(meta_of(event), *answer, now);
    if (destination_port(event) == dhcp_client_port[event.family]) {
        if (const auto message = dhcp_in(event)) learner.on_dhcp_server(meta_of(event), *message, now);
    } else if (auto message = (ipv4 ? decode_dhcp4 : decode_relay_reply)(udp_payload(event))) {
        message->relayed = true;
        learner.on_reply_to_relay(meta_of(event), event.destination, *message, now);
    }
}

void learn_from_client(const PacketEvent& event, Learner& learner, Time now) {
    if (destination_port(event) != dhcp_server_port[event.family])
        return learner.on_stray_datagram(meta_of(event), now);
    auto held = held_frame(event, learner);
    auto decoded = dhcp_in(event);
    if (!decoded) {
        if (held.reason == DropReason::dhcp_unscreened) held.reason = DropReason::malformed;
        return event.held ? learner.drop(std::move(held)) : void();
    }
    auto meta = meta_of(event);
    if (const Port* port = learner.ports().find(event.source.port)) look_past_mark(*decoded, meta, *port);
    if (!event.held)
        return learner.on_dhcp_client(meta, {*std::move(decoded), udp_payload(event), std::move(held)}, now);
    learner.on_held_dhcp(meta, {*std::move(decoded), udp_payload(event), std::move(held)}, now);
}

void learn_from_mac(const PacketEvent& event, Learner& learner, Time now) {
    const Port* port = learner.ports().find(event.source.port);
    if (port == nullptr) return;
    const MacKey key{event.source.mac, event.bridge_vlan, port->bridge};
    if (event.held)
        learner.on_mac_claim(held_frame(event, learner), key, now);
    else
        learner.on_mac_seen(port->index, key, now);
}

/// Decodes the frame as ARP or ND, if it is either.
std::optional<NdMessage> nd_in(const PacketEvent& event) {
    if (is_arp(event)) return decode_arp(event.packet);
    // The checksum, which covers the protocol, tells ICMPv6 from other data.
    return event.family == Family::ipv6 ? decode_nd(event.packet, event.transport_offset) : std::nullopt;
}

}  // namespace

std::optional<DhcpMessage> dhcp_in(const PacketEvent& event) {
    return (event.family == Family::ipv4 ? decode_dhcp4 : decode_dhcp6)(udp_payload(event));
}

DropSample sample_of(const PacketEvent& event, const Port& port, const Model& model) {
    const auto reason = event.reason.value_or(DropReason::malformed);
    const bool legible = event.is_ip && !event.packet.empty() && reason != DropReason::malformed;
    const auto address = legible ? std::optional(subject_of(event)) : std::nullopt;
    return {event.time,
            port.name,
            event.source.vlan,
            event.source.mac,
            address,
            reason,
            explain_drop(model, event.source, reason, address),
            port.is_monitored(),
            {event.frame.begin(), event.frame.end()},
            event.length,
            model.guests().label_of(port, event.source.mac)};
}

DropSample sample_of(const HeldFrame& dropped, const Port& port, const Model& model) {
    const auto& from = dropped.from;
    const auto subject = dropped.is_ip ? std::optional(dropped.subject) : std::nullopt;
    return {dropped.seen,
            port.name,
            from.vlan,
            from.mac,
            subject,
            dropped.reason,
            explain_drop(model, from, dropped.reason, subject),
            dropped.passed,
            dropped.sample,
            dropped.length,
            model.guests().label_of(port, from.mac)};
}

RefusedFrames refusal_of(const HeldFrame& dropped) {
    constexpr std::size_t arp_sender_offset = 8;
    const auto& [destination, source, type, payload] = dropped.frame;
    const bool has_source = dropped.is_ip && (lacks_binding(dropped.reason) ||
                                              info_of(dropped.reason).category == DropCategory::savi);
    RefusedFrames frames{.from = dropped.from,
                         .named = dropped.from.mac,
                         .reason = dropped.reason,
                         .address = has_source ? std::optional(dropped.subject) : std::nullopt,
                         .first = dropped.seen};
    if (has_source && type == EtherType::arp && payload.size() > arp_sender_offset)
        frames.named = MacAddress::from(ByteView(payload).subspan(arp_sender_offset));
    const auto nd =
        has_source && type == EtherType::ipv6 ? decode_nd(payload, ipv6_header_size) : std::nullopt;
    if (const auto* answer = nd ? std::get_if<NeighbourAdvertisement>(&*nd) : nullptr)
        frames.named = answer->named.value_or(frames.named);
    return frames;
}

bool needs_all_advertisements(const PacketEvent& event) {
    constexpr std::size_t lifetime_offset = 6;
    return Icmp6Type{reader_at(event, event.transport_offset).u8()} != Icmp6Type::router_advertisement ||
           reader_at(event, event.transport_offset + lifetime_offset).u16() != 0;
}

std::optional<Alert> learn_from(const PacketEvent& event, Learner& learner, Time now) {
    if (event.path == Path::port) learner.on_any_frame(event.source);
    switch (event.kind) {
        case PacketEventKind::alert:
            if (const Port* port = learner.ports().find(event.source.port);
                port != nullptr && event.reason == DropReason::mac_limit)
                learner.on_mac_limit(*port, event.source.vlan, now);
            if (event.reason == DropReason::unbound_source) learner.on_unbound_source(meta_of(event), now);
            return alert_of(event);
        case PacketEventKind::mac: learn_from_mac(event, learner, now); break;
        case PacketEventKind::bpdu: learner.on_bpdu(event.source, now); break;
        case PacketEventKind::dhcp_server: learn_from_server(event, learner, now); break;
        case PacketEventKind::dhcp_client:
        case PacketEventKind::dhcp_held: learn_from_client(event, learner, now); break;
        case PacketEventKind::claim:
            learner.on_claim(meta_of(event), {held_frame(event, learner), event.held, nd_in(event)}, now);
            break;
        case PacketEventKind::nd:
            if (const auto nd = nd_in(event)) learner.on_nd(meta_of(event), *nd, now);
            break;
        default: break;
    }
    return std::nullopt;
}

}  // namespace savi
