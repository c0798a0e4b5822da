/* Tells the messages of DHCP clients from those of servers. savid decodes the rest. */
#pragma once

#include <linux/udp.h>

#include "packet.h"

enum { DHCP4_SERVER_PORT = 67, DHCP4_CLIENT_PORT = 68, DHCP6_CLIENT_PORT = 546, DHCP6_SERVER_PORT = 547 };
enum { BOOTP_REQUEST = 1, BOOTP_RELAY_OFFSET = 24, BOOTP_OPTIONS_OFFSET = 240, MAX_DHCP4_OPTIONS = 32 };
enum { DHCP4_PAD = 0, DHCP4_MESSAGE_TYPE = 53, DHCP4_END = 255 };
enum { DHCP4_DISCOVER = 1, DHCP4_REQUEST = 3, DHCP4_DECLINE = 4 };
enum {
    DHCP6_ADVERTISE = 2,
    DHCP6_REPLY = 7,
    DHCP6_RECONFIGURE = 10,
    DHCP6_RELAY_FORWARD = 12,
    DHCP6_RELAY_REPLY = 13,
    DHCP6_LEASEQUERY_REPLY = 15,
};

static __always_inline bool has_dhcp_port(const struct udphdr* udp, __u16 client, __u16 server) {
    return udp->dest == bpf_htons(server) || udp->dest == bpf_htons(client) ||
           udp->source == bpf_htons(client);
}

/* The message type, or 0 if it is not among the first options, as in plain BOOTP. */
VERIFIED_ONCE int PER_HOOK(dhcp4_message_type)(hook_context* ctx, const struct packet* packet) {
    if (!packet) return 0;
    __u32 offset = packet->transport_offset + sizeof(struct udphdr) + BOOTP_OPTIONS_OFFSET;
    for (int i = 0; i < MAX_DHCP4_OPTIONS; i++) {
        __u8 option[3];
        if (!packet_load(ctx, packet, offset, option, sizeof(option)) || option[0] == DHCP4_END) break;
        if (option[0] == DHCP4_MESSAGE_TYPE) return option[2];
        offset += option[0] == DHCP4_PAD ? 1 : 2 + option[1];
    }
    return 0;
}

static __always_inline enum savi_reason parse_dhcp4_to_server(hook_context* ctx, struct packet* packet) {
    const __u32 message = packet->transport_offset + sizeof(struct udphdr);
    __u8 operation;
    __be32 relay;
    if (!packet_load(ctx, packet, message, &operation, sizeof(operation)) ||
        !packet_load(ctx, packet, message + BOOTP_RELAY_OFFSET, &relay, sizeof(relay)))
        return cut_short(packet);

    if (operation != BOOTP_REQUEST) {
        packet->kind = KIND_DHCP_SERVER; /* a reply on its way to a relay */
    } else if (relay == 0) {             /* what a relay forwards is its own data, and binds nothing here */
        const int type = PER_HOOK(dhcp4_message_type)(ctx, packet);
        packet->kind = KIND_DHCP_CLIENT;
        packet->may_be_unspecified = !packet->fragmented && (type == 0 || type == DHCP4_DISCOVER ||
                                                             type == DHCP4_REQUEST || type == DHCP4_DECLINE);
    }
    return SAVI_PASS;
}

static __always_inline enum savi_reason parse_dhcp6_to_server(hook_context* ctx, struct packet* packet) {
    __u8 type;
    if (!packet_load(ctx, packet, packet->transport_offset + sizeof(struct udphdr), &type, sizeof(type)))
        return cut_short(packet);
    if (type == DHCP6_ADVERTISE || type == DHCP6_REPLY || type == DHCP6_RECONFIGURE ||
        type == DHCP6_RELAY_REPLY || type == DHCP6_LEASEQUERY_REPLY)
        packet->kind = KIND_DHCP_SERVER;
    else if (type != DHCP6_RELAY_FORWARD)
        packet->kind = KIND_DHCP_CLIENT;
    return SAVI_PASS;
}

/* Clients accept a reply from any source port, so only the destination port tells. */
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
