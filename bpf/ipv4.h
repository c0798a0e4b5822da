/* The IPv4 header, and IGMP. */
#pragma once

#include <linux/in.h>
#include <linux/ip.h>

#include "dhcp.h"

enum { IPV4_MORE_FRAGMENTS = 0x2000, IPV4_FRAGMENT_OFFSET = 0x1fff };
enum { IGMP_V1_REPORT = 0x12, IGMP_V2_REPORT = 0x16, IGMP_LEAVE = 0x17, IGMP_V3_REPORT = 0x22 };

VERIFIED_ONCE int PER_HOOK(has_source_route)(hook_context* ctx, const struct packet* packet) {
    if (!packet) return false;
    __u32 offset = packet->network_offset + sizeof(struct iphdr);
    for (int i = 0; i < MAX_IPOPTLEN && offset < packet->transport_offset; i++) {
        __u8 option[2];
        if (!frame_load(ctx, offset, option, sizeof(option)) || option[0] == IPOPT_END) break;
        if (option[0] == IPOPT_LSRR || option[0] == IPOPT_SSRR) return true;
        offset += option[0] == IPOPT_NOOP ? 1 : option[1];
    }
    return false;
}

static __always_inline void parse_igmp(hook_context* ctx, struct packet* packet) {
    __u8 type;
    if (packet->fragmented || !packet_load(ctx, packet, packet->transport_offset, &type, sizeof(type)))
        return;
    packet->may_be_unspecified =
        type == IGMP_V1_REPORT || type == IGMP_V2_REPORT || type == IGMP_V3_REPORT || type == IGMP_LEAVE;
}

static __always_inline enum savi_reason parse_ipv4(hook_context* ctx, struct packet* packet) {
    struct iphdr ip;
    if (!frame_load(ctx, packet->network_offset, &ip, sizeof(ip))) return SAVI_MALFORMED;
    __builtin_memcpy(&packet->source, &ip.saddr, sizeof(ip.saddr));

    /* A GSO packet over 64 KiB has no room for its length. */
    const bool oversize = ip.tot_len == 0 && frame_is_gso(ctx);
    packet->end = oversize ? packet->length : packet->network_offset + bpf_ntohs(ip.tot_len);
    packet->transport_offset = packet->network_offset + ip.ihl * 4;
    if (ip.version != 4 || ip.ihl < 5 || packet->end < packet->transport_offset ||
        packet->end > packet->length)
        return SAVI_MALFORMED;

    __builtin_memcpy(&packet->destination, &ip.daddr, sizeof(ip.daddr));
    packet->protocol = ip.protocol;
    packet->fragment_id = ip.id;
    packet->fragment_offset = (bpf_ntohs(ip.frag_off) & IPV4_FRAGMENT_OFFSET) * 8;
    packet->more_fragments = ip.frag_off & bpf_htons(IPV4_MORE_FRAGMENTS);
    if (packet->fragment_offset)
        return ip.protocol == IPPROTO_UDP && PER_HOOK(poses_as_dhcp4)(ctx, packet) ? SAVI_BAD_FRAGMENT
                                                                                   : SAVI_PASS;
    packet->fragmented = packet->more_fragments;
    if (ip.ihl > 5) packet->source_routed = PER_HOOK(has_source_route)(ctx, packet);
    if (ip.protocol == IPPROTO_UDP) return PER_HOOK(parse_udp)(ctx, packet);
    if (ip.protocol == IPPROTO_IGMP) parse_igmp(ctx, packet);
    return SAVI_PASS;
}
