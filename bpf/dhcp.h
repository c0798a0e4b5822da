/* Tells the messages of DHCP clients from those of servers. dhcp_client.h reads the former. */
#pragma once

#include <linux/udp.h>

#include "packet.h"

enum { DHCP4_SERVER_PORT = 67, DHCP4_CLIENT_PORT = 68, DHCP6_CLIENT_PORT = 546, DHCP6_SERVER_PORT = 547 };
enum { BOOTP_REQUEST = 1, BOOTP_RELAY_OFFSET = 24, BOOTP_COOKIE_OFFSET = 236, BOOTP_OPTIONS_OFFSET = 240 };
enum { DHCP4_COOKIE = 0x63825363 };
enum {
    DHCP6_ADVERTISE = 2,
    DHCP6_REPLY = 7,
    DHCP6_RECONFIGURE = 10,
    DHCP6_RELAY_REPLY = 13,
    DHCP6_LEASEQUERY_REPLY = 15,
};

static __always_inline bool has_dhcp_port(const struct udphdr* udp, __u16 client, __u16 server) {
    return udp->dest == bpf_htons(server) || udp->dest == bpf_htons(client) ||
           udp->source == bpf_htons(client);
}

/* Some clients on raw sockets ignore the fragment offset, and so take a later fragment for a whole datagram.
 * A real fragment may match a DHCP port by chance, but not the length and the magic cookie too. */
VERIFIED_ONCE int PER_HOOK(poses_as_dhcp4)(hook_context* ctx, const struct packet* packet) {
    struct udphdr udp;
    __be32 cookie;
    return packet && packet_load(ctx, packet, packet->transport_offset, &udp, sizeof(udp)) &&
           (udp.dest == bpf_htons(DHCP4_CLIENT_PORT) || udp.dest == bpf_htons(DHCP4_SERVER_PORT)) &&
           packet->transport_offset + bpf_ntohs(udp.len) <= packet->end &&
           packet_load(ctx, packet, packet->transport_offset + sizeof(udp) + BOOTP_COOKIE_OFFSET, &cookie,
                       sizeof(cookie)) &&
           cookie == bpf_htonl(DHCP4_COOKIE);
}

static __always_inline enum savi_reason parse_dhcp4_to_server(hook_context* ctx, struct packet* packet) {
    const __u32 message = packet->transport_offset + sizeof(struct udphdr);
    __u8 operation;
    __be32 relay;
    if (!packet_load(ctx, packet, message, &operation, sizeof(operation)) ||
        !packet_load(ctx, packet, message + BOOTP_RELAY_OFFSET, &relay, sizeof(relay)))
        return cut_short(packet);

    /* A reply to this port is on its way to a relay. */
    packet->kind = operation == BOOTP_REQUEST ? KIND_DHCP_CLIENT : KIND_DHCP_SERVER;
    packet->may_be_unspecified = operation == BOOTP_REQUEST && relay == 0 && !packet->fragmented;
    return SAVI_PASS;
}

static __always_inline enum savi_reason parse_dhcp6_to_server(hook_context* ctx, struct packet* packet) {
    __u8 type;
    if (!packet_load(ctx, packet, packet->transport_offset + sizeof(struct udphdr), &type, sizeof(type)))
        return cut_short(packet);
    if (type == DHCP6_ADVERTISE || type == DHCP6_REPLY || type == DHCP6_RECONFIGURE ||
        type == DHCP6_RELAY_REPLY || type == DHCP6_LEASEQUERY_REPLY)
        packet->kind = KIND_DHCP_SERVER;
    else
        packet->kind = KIND_DHCP_CLIENT;
    return SAVI_PASS;
}

/* Clients accept a reply from any source port, so classify by the destination port alone. */
VERIFIED_ONCE int PER_HOOK(parse_udp)(hook_context* ctx, struct packet* packet) {
    if (!packet) return SAVI_MALFORMED;
    struct udphdr udp;
    if (!packet_load(ctx, packet, packet->transport_offset, &udp, sizeof(udp))) return cut_short(packet);

    const bool ipv4 = packet->family == SAVI_IPV4;
    const __u16 port = bpf_ntohs(udp.dest);
    const __u16 client_port = ipv4 ? DHCP4_CLIENT_PORT : DHCP6_CLIENT_PORT;
    packet->to_dhcp_client = port == client_port;
    packet->from_dhcp_client = bpf_ntohs(udp.source) == client_port;
    if (packet->to_dhcp_client) packet->kind = KIND_DHCP_SERVER;
    if (ipv4 && port == DHCP4_SERVER_PORT) return parse_dhcp4_to_server(ctx, packet);
    if (!ipv4 && port == DHCP6_SERVER_PORT) return parse_dhcp6_to_server(ctx, packet);
    return SAVI_PASS;
}
