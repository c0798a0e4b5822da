/* RFC 3828 section 3.1: checks and counts UDP-Lite datagrams. */
#pragma once

#include <linux/in.h>

#include "punt.h"

enum { CHECKSUM_BLOCK = 512, CHECKSUM_BLOCKS = 65536 / CHECKSUM_BLOCK, MAX_UDPLITE_FRAGMENTED = 1024 };

struct udplite_header {
    __be16 source_port;
    __be16 destination_port;
    __be16 coverage;
    __be16 checksum;
};

/* Whether a fragmented datagram has full coverage is known only after its first and last fragments. */
struct fragmented_key {
    struct savi_ip source;
    struct savi_ip destination;
    __u32 id;
    __u32 ifindex;
    __u32 outbound;
};

struct fragmented {
    struct udplite_header header;
    __u32 length;
    __u32 has_header;
};

SAVI_MAP(udplite_pieces, BPF_MAP_TYPE_LRU_HASH, struct fragmented_key, struct fragmented,
         MAX_UDPLITE_FRAGMENTED, 0);

/* The ones' complement sum of the next block of the frame, added to a seed. Negative if the frame is too
 * short. */
VERIFIED_ONCE long PER_HOOK(add_to_checksum)(hook_context* ctx, __u32* next, __u32 end, __u32 seed) {
    if (!next) return -1;
    const __u32 offset = *next;
    const __u32 wanted = end - offset < CHECKSUM_BLOCK ? end - offset : CHECKSUM_BLOCK;
    *next += wanted;
    const __u32 only = 0;
    struct punt_buffer* buffer = bpf_map_lookup_elem(&scratch, &only);
    __u64 before_last = wanted - 1; /* in this form the verifier sees that the size is not zero */
    barrier_var(before_last);
    if (!buffer || before_last >= CHECKSUM_BLOCK) return -1;
    __builtin_memset(buffer->frame + (before_last & ~3ULL), 0, 4);
    if (!frame_load(ctx, offset, buffer->frame, before_last + 1)) return -1;
    return bpf_csum_diff(NULL, 0, (__be32*)buffer->frame, (before_last & ~3ULL) + 4, seed);
}

VERIFIED_ONCE int PER_HOOK(checksum_holds)(hook_context* ctx, const struct packet* packet, __u32 covered) {
    if (!packet) return true;
    /* The sum is the same for both families, since IPv4 addresses are padded with zeros here. */
    struct {
        struct savi_ip source, destination;
        __be32 length, protocol;
    } pseudo = {packet->source, packet->destination, bpf_htonl(packet->end - packet->transport_offset),
                bpf_htonl(IPPROTO_UDPLITE)};
    long sum = bpf_csum_diff(NULL, 0, (__be32*)&pseudo, sizeof(pseudo), 0);
    const __u32 end = packet->transport_offset + covered;
    __u32 offset = packet->transport_offset;
    for (int block = 0; block < CHECKSUM_BLOCKS && offset < end && sum >= 0; block++) {
        sum = PER_HOOK(add_to_checksum)(ctx, &offset, end, sum);
    }
    if (sum < 0) return true;
    sum = (sum & 0xffff) + (sum >> 16);
    return (sum & 0xffff) + (sum >> 16) == 0xffff;
}

static __always_inline bool is_partial(const struct udplite_header* header, __u32 length) {
    return header->coverage != 0 && bpf_ntohs(header->coverage) < length;
}

/* What the header alone shows. With more fragments to come, the length is only a lower bound. */
static __always_inline enum savi_udplite_class class_of(const struct udplite_header* header, __u32 length,
                                                        bool whole) {
    const __u16 coverage = bpf_ntohs(header->coverage);
    if (coverage != 0 && (coverage < sizeof(*header) || (whole && coverage > length)))
        return SAVI_UDPLITE_ILLEGAL;
    if (header->checksum == 0) return SAVI_UDPLITE_DAMAGED;
    return is_partial(header, length) ? SAVI_UDPLITE_PARTIAL : SAVI_UDPLITE_FULL;
}

static __always_inline bool is_below_minimum(const struct udplite_header* header) {
    const __u16 port = bpf_ntohs(header->destination_port);
    const __u16* minimum = bpf_map_lookup_elem(&udplite_minimum, &port);
    return minimum && (*minimum == 0 || bpf_ntohs(header->coverage) < *minimum);
}

VERIFIED_ONCE int PER_HOOK(tally)(__u32 ifindex, enum savi_udplite_scope scope, __u64 class) {
    const struct savi_udplite_key key = {ifindex, scope};
    const struct savi_udplite_counts zero = {};
    struct savi_udplite_counts* counts = find_or_add(&udplite_counts, &key, &zero);
    if (counts && class < SAVI_UDPLITE_CLASS_END) __sync_fetch_and_add(&counts->datagrams[class], 1);
    return 0;
}

/* Records a fragment. Returns true, with the header and length, once the first and last have been seen. */
VERIFIED_ONCE int PER_HOOK(join_fragment)(const struct packet* packet, bool outbound,
                                          struct fragmented* datagram) {
    if (!packet || !datagram || (packet->fragment_offset && packet->more_fragments)) return false;
    const struct fragmented_key key = {packet->source, packet->destination, packet->fragment_id,
                                       packet->ifindex, outbound};
    datagram->has_header = packet->fragment_offset == 0;
    datagram->length = packet->fragment_offset + packet->end - packet->transport_offset;
    const struct fragmented* other = bpf_map_lookup_elem(&udplite_pieces, &key);
    if (!other || other->has_header == datagram->has_header) {
        const struct fragmented value = *datagram; /* Linux 6.1 wants it on the stack */
        bpf_map_update_elem(&udplite_pieces, &key, &value, BPF_ANY);
        return false;
    }
    if (other->has_header)
        datagram->header = other->header;
    else
        datagram->length = other->length;
    bpf_map_delete_elem(&udplite_pieces, &key);
    return true;
}

/* The kernel counts neither partial datagrams nor an endpoint's violations, so savid matches these to
 * sockets. */
VERIFIED_ONCE int PER_HOOK(note_flow)(const struct packet* packet, const struct udplite_header* header,
                                      bool dropped) {
    if (!packet || !header) return 0;
    const struct savi_udplite_flow flow = {packet->source,
                                           packet->destination,
                                           bpf_ntohs(header->source_port),
                                           bpf_ntohs(header->destination_port),
                                           bpf_ntohs(header->coverage),
                                           packet->family,
                                           dropped};
    const __u64 zero = 0;
    __u64* count = find_or_add(&udplite_flows, &flow, &zero);
    if (!count) {
        COUNT_LOSS(udplite_flows);
        return 0;
    }
    const bool is_new = *count == 0;
    __sync_fetch_and_add(count, 1);
    struct savi_punt news = {
        .ifindex = packet->ifindex, .kind = SAVI_PUNT_UDPLITE_FLOW, .family = packet->family};
    if (is_new && !ring_has_backlog()) bpf_ringbuf_output(&punts, &news, sizeof(news), 0);
    return 0;
}

/* Whether this host has joined a group is not known here, so every multicast counts as its own. */
static __always_inline bool is_for_host(const struct packet* packet) {
    return packet->multicast || is_host_address(packet->family, &packet->destination);
}

static __always_inline void count_inbound(const struct savi_port* port, const struct packet* packet,
                                          const struct udplite_header* header, enum savi_udplite_class class,
                                          bool dropped) {
    const bool own = is_for_host(packet);
    PER_HOOK(tally)(packet->ifindex, own ? SAVI_UDPLITE_IN : SAVI_UDPLITE_TRANSIT_IN, class);
    if (!own || !(dropped || port->udplite_for_host)) return;
    PER_HOOK(tally)(0, dropped ? SAVI_UDPLITE_DROPPED : SAVI_UDPLITE_IN, class);
    const __u16 coverage = bpf_ntohs(header->coverage);
    if (!dropped && class == SAVI_UDPLITE_ILLEGAL && (coverage == 0 || coverage >= sizeof(*header)))
        PER_HOOK(tally)(0, SAVI_UDPLITE_SHORT, class);
    if (class == SAVI_UDPLITE_PARTIAL || class == SAVI_UDPLITE_TOO_LOW)
        PER_HOOK(note_flow)(packet, header, dropped);
}

/* A fragment is refused only for its own header. The receiver checks the rest after reassembly. */
VERIFIED_ONCE int PER_HOOK(check_udplite)(hook_context* ctx, const struct savi_port* port,
                                          const struct packet* packet) {
    if (!port || !packet) return SAVI_PASS;
    const bool whole = !packet->fragment_offset && !packet->more_fragments;
    struct fragmented datagram = {.length = packet->end - packet->transport_offset};
    enum savi_udplite_class class = SAVI_UDPLITE_FULL;
    if (!packet->fragment_offset) {
        const bool has_header =
            packet_load(ctx, packet, packet->transport_offset, &datagram.header, sizeof(datagram.header));
        class = has_header ? class_of(&datagram.header, datagram.length, whole) : SAVI_UDPLITE_ILLEGAL;
        const __u32 covered =
            class == SAVI_UDPLITE_PARTIAL ? bpf_ntohs(datagram.header.coverage) : datagram.length;
        if (class <= SAVI_UDPLITE_PARTIAL && whole && !packet->source_routed &&
            !PER_HOOK(checksum_holds)(ctx, packet, covered))
            class = SAVI_UDPLITE_DAMAGED;
        if (class == SAVI_UDPLITE_PARTIAL && is_below_minimum(&datagram.header)) class = SAVI_UDPLITE_TOO_LOW;
    }

    const bool refused = class > SAVI_UDPLITE_PARTIAL;
    if (!refused && !whole) {
        if (!PER_HOOK(join_fragment)(packet, false, &datagram)) return SAVI_PASS;
        class = class_of(&datagram.header, datagram.length, true);
    }
    count_inbound(port, packet, &datagram.header, class, refused && !is_monitored(port));
    return refused ? SAVI_UDPLITE_BAD_COVERAGE + (int)(class - SAVI_UDPLITE_ILLEGAL) : SAVI_PASS;
}

VERIFIED_ONCE int PER_HOOK(count_udplite_out)(hook_context* ctx, const struct savi_port* port,
                                              const struct packet* packet, bool own) {
    if (!port || !packet) return 0;
    struct fragmented datagram = {.length = packet->end - packet->transport_offset};
    if (!packet->fragment_offset &&
        !packet_load(ctx, packet, packet->transport_offset, &datagram.header, sizeof(datagram.header)))
        return 0;
    if ((packet->fragment_offset || packet->more_fragments) &&
        !PER_HOOK(join_fragment)(packet, true, &datagram))
        return 0;
    const enum savi_udplite_class class =
        is_partial(&datagram.header, datagram.length) ? SAVI_UDPLITE_PARTIAL : SAVI_UDPLITE_FULL;
    own = own &&
          is_host_address(packet->family, &packet->source); /* the fragments of a forwarded packet look new */
    PER_HOOK(tally)(packet->ifindex, own ? SAVI_UDPLITE_OUT : SAVI_UDPLITE_TRANSIT_OUT, class);
    if (own && port->udplite_for_host) PER_HOOK(tally)(0, SAVI_UDPLITE_OUT, class);
    return 0;
}
