/* Punts the start of each SCTP chunk that savid tracks on the ForCES ports (RFC 5811). It goes chunk by
 * chunk, since a packet may be longer than a punt. */
#pragma once

#include "punt.h"

enum { FORCES_FIRST_PORT = 6704, FORCES_LAST_PORT = 6706, FORCES_INTERVAL_NS = 10000 };
enum {
    SCTP_DATA = 0,
    SCTP_INIT_ACK = 2,
    SCTP_ABORT = 6,
    SCTP_SHUTDOWN = 7,
    SCTP_SHUTDOWN_ACK = 8,
    SCTP_I_DATA = 64
};
enum { SCTP_HEADER_SIZE = 12, CHUNKS_PER_STEP = 48, MAX_CHUNK_STEPS = 48 };

struct chunk_header {
    __u8 type;
    __u8 flags;
    __be16 length;
};

struct chunk_record {
    struct savi_punt header;
    struct savi_chunk chunk;
};

static __always_inline bool is_forces_port(__be16 port) {
    return bpf_ntohs(port) >= FORCES_FIRST_PORT && bpf_ntohs(port) <= FORCES_LAST_PORT;
}

/* Returns the offset of the next chunk, or 0. */
VERIFIED_ONCE int PER_HOOK(punt_chunk)(hook_context* ctx, const struct savi_port* port,
                                       const struct packet* packet, __u32 offset) {
    struct chunk_header chunk;
    if (!port || !packet || !packet_load(ctx, packet, offset, &chunk, sizeof(chunk))) return 0;
    const __u32 length = bpf_ntohs(chunk.length);
    if (length < sizeof(chunk)) return 0;
    const int next = (int)(offset + ((length + 3) & ~3U));
    if (chunk.type != SCTP_DATA && chunk.type != SCTP_I_DATA && chunk.type != SCTP_INIT_ACK &&
        chunk.type != SCTP_ABORT && chunk.type != SCTP_SHUTDOWN && chunk.type != SCTP_SHUTDOWN_ACK)
        return next;

    __u64 size = length < packet->end - offset ? length : packet->end - offset;
    barrier_var(size);
    if (size > SAVI_CHUNK_BYTES) size = SAVI_CHUNK_BYTES;
    barrier_var(size);
    if (size < sizeof(chunk)) return 0;
    struct chunk_record* record = NULL;
    if (!ring_has_backlog() &&
        take_token(port_due_ns(port, SAVI_BUCKET_FORCES), FORCES_INTERVAL_NS, SECOND_NS))
        record = bpf_ringbuf_reserve(&punts, sizeof(*record), 0);
    if (!record) {
        COUNT_LOSS(forces_chunks);
        return next;
    }
    record->header = (struct savi_punt){.time_ns = bpf_ktime_get_boot_ns(),
                                        .ifindex = packet->ifindex,
                                        .kind = SAVI_PUNT_SCTP_CHUNK,
                                        .family = packet->family};
    record->chunk.source = packet->source;
    record->chunk.destination = packet->destination;
    record->chunk.size = size;
    if (frame_load(ctx, packet->transport_offset, record->chunk.common_header, SCTP_HEADER_SIZE) &&
        frame_load(ctx, offset, record->chunk.bytes, size))
        bpf_ringbuf_submit(record, 0);
    else
        bpf_ringbuf_discard(record, 0);
    return next;
}

/* Two short loops cost the verifier far less than a long one. Together they cover 64 KiB of GSO. */
VERIFIED_ONCE int PER_HOOK(punt_chunks)(hook_context* ctx, const struct savi_port* port,
                                        const struct packet* packet, __u32 offset) {
    for (int i = 0; i < CHUNKS_PER_STEP && offset; i++)
        offset = PER_HOOK(punt_chunk)(ctx, port, packet, offset);
    return (int)offset;
}

VERIFIED_ONCE int PER_HOOK(observe_forces)(hook_context* ctx, const struct savi_port* port,
                                           const struct packet* packet) {
    __be16 both[2];
    if (!packet || packet->fragment_offset ||
        !packet_load(ctx, packet, packet->transport_offset, both, sizeof(both)) ||
        !(is_forces_port(both[0]) || is_forces_port(both[1])))
        return 0;
    __u32 offset = packet->transport_offset + SCTP_HEADER_SIZE;
    for (int i = 0; i < MAX_CHUNK_STEPS && offset; i++)
        offset = PER_HOOK(punt_chunks)(ctx, port, packet, offset);
    return 0;
}
