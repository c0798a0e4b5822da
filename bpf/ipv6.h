/* The IPv6 header and its chain of extension headers. */
#pragma once

#include <linux/in.h>
#include <linux/ipv6.h>

#include "dhcp.h"
#include "nd.h"

enum {
    MAX_EXTENSION_HEADERS = 8,
    IPV6_FRAGMENT_OFFSET = 0xfff8,
    IPV6_MORE_FRAGMENTS = 1,
    TCP_HEADER_SIZE = 20
};
enum { PROTOCOL_HIP = 139, PROTOCOL_SHIM6 = 140 };

struct extension_header {
    __u8 next;
    __u8 size;
    __be16 fragment; /* these two are those of a fragment header */
    __u32 identification;
};

static __always_inline bool is_extension_header(__u8 protocol) {
    return protocol == IPPROTO_HOPOPTS || protocol == IPPROTO_ROUTING || protocol == IPPROTO_FRAGMENT ||
           protocol == IPPROTO_DSTOPTS || protocol == IPPROTO_AH || protocol == IPPROTO_MH ||
           protocol == PROTOCOL_HIP || protocol == PROTOCOL_SHIM6;
}

/* Moves transport_offset and protocol to the upper layer. */
VERIFIED_ONCE int PER_HOOK(skip_extension_headers)(hook_context* ctx, struct packet* packet) {
    if (!packet) return SAVI_MALFORMED;
    for (int i = 0; i < MAX_EXTENSION_HEADERS && is_extension_header(packet->protocol); i++) {
        struct extension_header header;
        if (!packet_load(ctx, packet, packet->transport_offset, &header, sizeof(header)))
            return cut_short(packet);
        if (packet->protocol == IPPROTO_FRAGMENT) {
            packet->fragment_id = header.identification;
            packet->more_fragments = header.fragment & bpf_htons(IPV6_MORE_FRAGMENTS);
            packet->transport_offset += sizeof(header);
            if (header.fragment & bpf_htons(IPV6_FRAGMENT_OFFSET)) {
                /* Inside a first fragment, this would hide the rest of the chain until reassembly. */
                if (packet->fragmented) return SAVI_BAD_FRAGMENT;
                packet->fragment_offset = bpf_ntohs(header.fragment) & IPV6_FRAGMENT_OFFSET;
                packet->protocol = header.next;
                return SAVI_PASS;
            }
            packet->fragmented = true;
        } else {
            /* The low octet is Segments Left. */
            if (packet->protocol == IPPROTO_ROUTING && (bpf_ntohs(header.fragment) & 0xff))
                packet->source_routed = true;
            packet->transport_offset +=
                packet->protocol == IPPROTO_AH ? (header.size + 2) * 4 : (header.size + 1) * 8;
        }
        packet->protocol = header.next;
    }
    if (is_extension_header(packet->protocol)) return SAVI_TOO_DEEP;
    return packet->transport_offset > packet->end ? cut_short(packet) : SAVI_PASS;
}

static __always_inline enum savi_reason parse_ipv6(hook_context* ctx, struct packet* packet) {
    struct ipv6hdr ip;
    if (!frame_load(ctx, packet->network_offset, &ip, sizeof(ip))) return SAVI_MALFORMED;
    __builtin_memcpy(&packet->source, &ip.saddr, sizeof(ip.saddr));

    __builtin_memcpy(&packet->destination, &ip.daddr, sizeof(ip.daddr));

    const bool oversize = ip.payload_len == 0 && frame_is_gso(ctx);
    packet->protocol = ip.nexthdr;
    packet->transport_offset = packet->network_offset + sizeof(ip);
    packet->end = oversize ? packet->length : packet->transport_offset + bpf_ntohs(ip.payload_len);
    if (ip.version != 6 || packet->end > packet->length) return SAVI_MALFORMED;

    const enum savi_reason flaw = PER_HOOK(skip_extension_headers)(ctx, packet);
    if (flaw || packet->fragment_offset) return flaw;
    if (packet->protocol == IPPROTO_UDP) return PER_HOOK(parse_udp)(ctx, packet);
    if (packet->protocol == IPPROTO_ICMPV6) return parse_icmpv6(ctx, packet);

    /* RFC 7112: a first fragment holds the whole upper-layer header. */
    const __u32 needed = packet->protocol == IPPROTO_TCP ? TCP_HEADER_SIZE : packet->protocol != IPPROTO_NONE;
    return packet->fragmented && packet->transport_offset + needed > packet->end ? SAVI_BAD_FRAGMENT
                                                                                 : SAVI_PASS;
}
