/* Multicast queries and reports from guests. A snooping bridge that has heard a query forwards a group only
 * to the ports that report it. So a query that the bridge obeys, but that hosts ignore or answer too late,
 * cuts them off, in IPv6 even from neighbour discovery. So does an old-style report that reaches a neighbour,
 * which then suppresses its own. The bridge keeps a report from other hosts only if it recognises it. */
#pragma once

#include "nd.h"
#include "punt.h"

enum {
    IGMP_QUERY = 0x11,
    IGMP_OLD_REPORT_V1 = 0x12,
    IGMP_OLD_REPORT_V2 = 0x16,
    IGMP_LONGEST_CODE = 0x93,     /* 30.4 s in IGMPv3's exponential form */
    MLD_LONGEST_DELAY_MS = 32767, /* beyond that MLDv2's form is exponential */
    MLD_SHORTEST_DELAY_MS = 100,
    HOP_BY_HOP_SIZE = 8,
    QUERIES_A_SECOND = 10,
    QUERY_BURST_SECONDS = 100,
};

enum query { QUERY_NONE, QUERY_BAD, QUERY_GENERAL, QUERY_SPECIFIC };

/* What IGMPv3 and MLDv2 append to a query. */
struct query_tail {
    __u16 timers;
    __be16 sources;
};

static __always_inline bool has_sound_tail(hook_context* ctx, const struct packet* packet, __u32 offset,
                                           __u32 source_size, bool general) {
    struct query_tail tail;
    return offset == packet->end ||
           (packet_load(ctx, packet, offset, &tail, sizeof(tail)) && !(general && tail.sources) &&
            offset + sizeof(tail) + bpf_ntohs(tail.sources) * source_size <= packet->end);
}

static __always_inline bool is_sent_to(hook_context* ctx, __u16 first, __u32 rest) {
    struct {
        __be16 words[3];
    } mac;
    return frame_load(ctx, 0, &mac, sizeof(mac)) && bpf_ntohs(mac.words[0]) == first &&
           bpf_ntohs(mac.words[1]) == rest >> 16 && bpf_ntohs(mac.words[2]) == (__u16)rest;
}

/* Whether only a hop-by-hop header with a router alert precedes the message, and the hop limit is 1. */
static __always_inline bool has_mld_headers(hook_context* ctx, const struct packet* packet) {
    __u16 words[4];
    if (!frame_load(ctx, packet->network_offset + offsetof(struct ipv6hdr, nexthdr), words,
                    sizeof(words[0])) ||
        words[0] != bpf_htons(IPPROTO_HOPOPTS << 8 | 1) ||
        packet->transport_offset != packet->network_offset + sizeof(struct ipv6hdr) + HOP_BY_HOP_SIZE ||
        !frame_load(ctx, packet->transport_offset - HOP_BY_HOP_SIZE, words, sizeof(words)))
        return false;
    /* The alert has two octets of padding before or after it. */
    const __u16 alert = bpf_htons(0x0502);
    const __u16 padding = words[1] == alert ? words[3] : words[1];
    return (words[1] == alert ? words[2] == 0 : words[2] == alert && words[3] == 0) &&
           (padding == 0 || padding == bpf_htons(0x0100));
}

/* RFC 3810 section 5.1.14 says which queries hosts ignore. */
VERIFIED_ONCE int PER_HOOK(read_mld_query)(hook_context* ctx, const struct packet* packet) {
    __u16 words[4];
    struct savi_ip group;
    if (!packet || packet->fragment_offset ||
        !packet_load(ctx, packet, packet->transport_offset, words, sizeof(words)) ||
        (bpf_ntohs(words[0]) >> 8 != MLD_QUERY && bpf_ntohs(words[0]) >> 8 != MLD_V1_REPORT) ||
        !packet_load(ctx, packet, packet->transport_offset + sizeof(words), &group, sizeof(group)))
        return QUERY_NONE;
    if (packet->kind != KIND_MLD_QUERY)
        return has_mld_headers(ctx, packet) && same_ip(&packet->destination, &group) &&
                       is_sent_to(ctx, 0x3333, bpf_ntohl(((const __be32*)&group)[3]))
                   ? QUERY_NONE
                   : QUERY_BAD;
    if (!has_mld_headers(ctx, packet) || !is_link_local(&packet->source)) return QUERY_BAD;
    const bool general = is_unspecified(&group);
    const __u16 delay = bpf_ntohs(words[2]);
    const __be32* to = (const __be32*)&packet->destination;
    const bool to_all = to[0] == bpf_htonl(0xff020000) && !to[1] && !to[2] && to[3] == bpf_htonl(1);
    if (delay > MLD_LONGEST_DELAY_MS || (!general && delay < MLD_SHORTEST_DELAY_MS) ||
        !(to_all || (!general && same_ip(&packet->destination, &group))) ||
        !is_sent_to(ctx, 0x3333, bpf_ntohl(to[3])) ||
        !has_sound_tail(ctx, packet, packet->transport_offset + sizeof(words) + sizeof(group), sizeof(group),
                        general))
        return QUERY_BAD;
    return general ? QUERY_GENERAL : QUERY_SPECIFIC;
}

VERIFIED_ONCE int PER_HOOK(read_igmp_query)(hook_context* ctx, const struct packet* packet) {
    struct {
        __u8 type;
        __u8 code;
        __be16 checksum;
        __be32 group;
    } query;
    if (!packet || packet->fragment_offset ||
        !packet_load(ctx, packet, packet->transport_offset, &query, sizeof(query)))
        return QUERY_NONE;
    const __be32 to = *(const __be32*)&packet->destination;
    const bool is_to_its_mac = is_sent_to(ctx, 0x0100, 0x5e000000 | (bpf_ntohl(to) & 0x7fffff));
    if (query.type == IGMP_OLD_REPORT_V1 || query.type == IGMP_OLD_REPORT_V2)
        return to == query.group && is_to_its_mac ? QUERY_NONE : QUERY_BAD;
    if (query.type != IGMP_QUERY) return QUERY_NONE;
    const __u32 tail = packet->transport_offset + sizeof(query);
    if ((tail != packet->end && query.code > IGMP_LONGEST_CODE) || (query.group && !query.code) ||
        !(to == bpf_htonl(0xe0000001) || (query.group && to == query.group)) || !is_to_its_mac ||
        !has_sound_tail(ctx, packet, tail, sizeof(to), !query.group))
        return QUERY_BAD;
    return query.group ? QUERY_SPECIFIC : QUERY_GENERAL;
}

static __always_inline enum savi_reason judge_query(hook_context* ctx, const struct savi_port* port,
                                                    const struct packet* packet) {
    int query = QUERY_NONE;
    if (packet->family == SAVI_IPV6 && packet->protocol == IPPROTO_ICMPV6)
        query = PER_HOOK(read_mld_query)(ctx, packet);
    if (packet->family == SAVI_IPV4 && packet->protocol == IPPROTO_IGMP)
        query = PER_HOOK(read_igmp_query)(ctx, packet);
    if (query >= QUERY_GENERAL && port->block_queries) return SAVI_BLOCKED_QUERY;
    if (query == QUERY_NONE || port->link == port->ifindex) return SAVI_PASS;
    /* A bridge that does not filter VLANs obeys a tagged query for all of them. */
    if (query == QUERY_BAD || packet->fragmented || (packet->vlan.outer && !port->vlan_protocol))
        return SAVI_BAD_QUERY;
    /* Linux starts its delay anew at each general query, and so would never answer a flood of them. */
    return query == QUERY_SPECIFIC ||
                   take_token(port_due_ns(port, SAVI_BUCKET_QUERY), SECOND_NS / QUERIES_A_SECOND,
                              QUERY_BURST_SECONDS * SECOND_NS)
               ? SAVI_PASS
               : SAVI_RATE_LIMIT;
}
