/* Parses a frame once, for every check. */
#pragma once

#include "arp.h"
#include "ethernet.h"
#include "ipv4.h"
#include "ipv6.h"

/* Fills a packet that has only its port and arrival. Returns why the frame cannot be judged, or SAVI_PASS. */
VERIFIED_ONCE int PER_HOOK(parse)(hook_context* ctx, struct packet* packet, __u16 pvid) {
    if (!packet) return SAVI_MALFORMED;
    packet->length = frame_length(ctx);
    const enum savi_reason flaw = PER_HOOK(parse_ethernet)(ctx, packet);
    if (flaw) return flaw;
    if (packet->vlan.outer == pvid && packet->vlan.inner == 0) packet->vlan.outer = 0;

    switch (bpf_ntohs(packet->ethertype)) {
        case ETH_P_IP: packet->family = SAVI_IPV4; return parse_ipv4(ctx, packet);
        case ETH_P_ARP: packet->family = SAVI_IPV4; return parse_arp(ctx, packet);
        case ETH_P_IPV6: packet->family = SAVI_IPV6; return parse_ipv6(ctx, packet);
        default: return SAVI_PASS;
    }
}
