/* Neighbour discovery (RFC 4861) and MLD. */
#pragma once

#include "packet.h"

enum {
    MLD_QUERY = 130,
    MLD_V1_REPORT = 131,
    MLD_DONE = 132,
    ND_ROUTER_SOLICITATION = 133,
    ND_ROUTER_ADVERTISEMENT = 134,
    ND_NEIGHBOUR_SOLICITATION = 135,
    ND_NEIGHBOUR_ADVERTISEMENT = 136,
    ND_REDIRECT = 137,
    MLD_V2_REPORT = 143,
};
enum { ND_SOURCE_MAC = 1, ND_TARGET_MAC = 2, ND_HEADER_SIZE = 8, MAX_ND_OPTIONS = 16 };

struct nd_option {
    __u8 type;
    __u8 units; /* of 8 octets */
    struct savi_mac mac;
};

/* Receivers differ in which of several link-layer options they believe, so all must agree. */
VERIFIED_ONCE int PER_HOOK(parse_nd_options)(hook_context* ctx, struct packet* packet, __u32 offset) {
    if (!packet) return SAVI_MALFORMED;
    bool named = false;
    for (int i = 0; i < MAX_ND_OPTIONS && offset < packet->end; i++) {
        struct nd_option option;
        if (!packet_load(ctx, packet, offset, &option, sizeof(option)) || option.units == 0)
            return SAVI_MALFORMED;
        if (option.type == ND_SOURCE_MAC || option.type == ND_TARGET_MAC) {
            if (named && !same_mac(&packet->named_mac, &option.mac)) packet->named_macs_differ = true;
            packet->named_mac = option.mac;
            named = true;
        }
        offset += option.units * 8;
    }
    if (offset > packet->end) return SAVI_MALFORMED;
    return offset == packet->end ? SAVI_PASS : SAVI_TOO_DEEP;
}

static __always_inline enum savi_reason parse_nd(hook_context* ctx, struct packet* packet, __u8 type) {
    if (packet->fragmented) return SAVI_BAD_FRAGMENT; /* RFC 6980 */
    if (type == ND_ROUTER_ADVERTISEMENT || type == ND_REDIRECT) {
        packet->kind = type == ND_REDIRECT ? KIND_REDIRECT : KIND_ROUTER_ADVERTISEMENT;
        return SAVI_PASS;
    }

    __u32 options = packet->transport_offset + ND_HEADER_SIZE;
    if (type != ND_ROUTER_SOLICITATION) {
        if (!packet_load(ctx, packet, options, &packet->target, sizeof(packet->target)))
            return SAVI_MALFORMED;
        options += sizeof(packet->target);
    }
    if (type == ND_NEIGHBOUR_ADVERTISEMENT) {
        packet->kind = KIND_NEIGHBOUR_ADVERTISEMENT;
    } else {
        packet->kind = is_unspecified(&packet->source) ? KIND_DAD : KIND_NEIGHBOUR_SOLICITATION;
        if (type == ND_ROUTER_SOLICITATION) packet->kind = KIND_ROUTER_SOLICITATION;
        packet->may_be_unspecified = true;
    }
    return PER_HOOK(parse_nd_options)(ctx, packet, options);
}

static __always_inline enum savi_reason parse_icmpv6(hook_context* ctx, struct packet* packet) {
    __u8 header[4];
    if (!packet_load(ctx, packet, packet->transport_offset, header, sizeof(header))) return cut_short(packet);
    const __u8 type = header[0];
    if (type >= ND_ROUTER_SOLICITATION && type <= ND_REDIRECT) return parse_nd(ctx, packet, type);
    if (type == MLD_QUERY) packet->kind = KIND_MLD_QUERY;
    packet->may_be_unspecified =
        !packet->fragmented && (type == MLD_V1_REPORT || type == MLD_V2_REPORT || type == MLD_DONE);
    return SAVI_PASS;
}
