#include "core/methods/dhcp/server_evidence.hpp"

#include <algorithm>

namespace savi {
namespace {

/// Longer than any service waits before it answers.
constexpr Duration stray_memory = std::chrono::hours(1);

bool is_kind_of_answer(const Exchange& exchange, const DhcpMessage& reply) {
    switch (reply.kind) {
        case DhcpKind::offer:
            return exchange.kind == DhcpKind::discover || exchange.kind == DhcpKind::rapid_commit;
        case DhcpKind::nak: return asks_for_lease(exchange.kind);
        case DhcpKind::bootp_reply:
            return asks_for_lease(exchange.kind) || exchange.kind == DhcpKind::discover;
        case DhcpKind::reply:
            if (exchange.kind == DhcpKind::confirm) return !exchange.mixed && !reply.ambiguous;
            if (reply.echoes_address && (exchange.mixed || reply.leases.front().prefix != exchange.named))
                return false;
            return asks_for_lease(exchange.kind);
        default: return false;
    }
}

/// RFC 8415 section 16.10. The transaction ID and the DUID have found the exchange.
bool is_valid_reply6(const Exchange& exchange, const PacketMeta& meta, const DhcpMessage& reply) {
    const bool misdirected = !exchange.source.is_unspecified() && meta.destination.is_assignable() &&
                             meta.destination != exchange.source;
    return reply.server != ServerId::none && reply.client != ClientId::none && !misdirected;
}

}  // namespace

bool ServerEvidence::is_from_router(const PacketMeta& meta) const {
    if (meta.path != Path::port) return meta.path == Path::host;
    return ports_.all().at(meta.anchor.port).policy.ipv6.trust;
}

bool ServerEvidence::came_from_server(const PacketMeta& meta, Family family) const {
    if (meta.path != Path::port) return meta.path == Path::host;
    const auto& attributes = ports_.all().at(meta.anchor.port).policy[family];
    return attributes.trust || attributes.dhcp_trust;
}

bool ServerEvidence::is_from_server(const PacketMeta& meta, Family family) const {
    return came_from_server(meta, family) && meta.source_port == dhcp_server_port[family];
}

bool ServerEvidence::is_from_lease_server(const PacketMeta& meta) const {
    return meta.path == Path::port && is_from_server(meta, meta.source.family()) &&
           std::ranges::count(policy_.lease_servers, meta.source) != 0;
}

/// The guest that gets an echo need not be the one that sent the request.
bool ServerEvidence::may_be_echo(const Exchange& exchange, const PacketMeta& meta, const Link& link) const {
    const auto family = exchange.request.family;
    const auto has_strayed = [&](IfIndex port) { return strays_.find({port, family}) != nullptr; };
    return has_strayed(exchange.request.anchor.port) ||
           std::ranges::any_of(table_.owners_of({link, Prefix(meta.destination)}),
                               [&](const Binding* row) { return has_strayed(row->key.port); });
}

bool ServerEvidence::answers(const Exchange& exchange, const PacketMeta& meta, const Link& link,
                             const DhcpMessage& reply) const {
    // Some DHCPv6 servers and relays answer from any port, and clients accept that. Those are on the link.
    const bool on_link = reply.family == Family::ipv4 || meta.source.is_link_local();
    const bool sender_is_server =
        is_from_server(meta, reply.family) ||
        (came_from_server(meta, reply.family) && on_link && !may_be_echo(exchange, meta, link));
    return sender_is_server && is_kind_of_answer(exchange, reply) &&
           (reply.family == Family::ipv4 || is_valid_reply6(exchange, meta, reply));
}

void ServerEvidence::note_stray_datagram(const Anchor& from, Family family, Time now) {
    strays_.put({from.port, family}, {}, now + stray_memory);
}

}  // namespace savi
