/* Punts frames: copies them to savid through the ring buffer, within each port's rate limits. */
#pragma once

#include <linux/if_ether.h>

#include "subscribers.h"

#define SECOND_NS 1000000000ULL

enum {
    BURST_SECONDS = 2,
    BACKLOG_BYTES = SAVI_RING_BYTES / 4,
    BACKLOG_SLOWDOWN = 50,
    BACKLOG_BURST_SECONDS = 8,
    TRUSTED_INTERVAL_NS = 50000,
};

/* A backlog means that savid is down. The rest of the ring is then reserved for DHCP, whose leases are still
 * valid when savid returns. */
static __always_inline bool ring_has_backlog(void) {
    return bpf_ringbuf_query(&punts, BPF_RB_AVAIL_DATA) > BACKLOG_BYTES;
}

static __always_inline bool is_empty(__u64 due_ns, __u64 now, __u64 burst_ns) {
    return due_ns >= now + burst_ns;
}

/* A token bucket, kept as the time when it is full again (GCRA). CPUs that race here let a few more frames
 * through, which is harmless. */
static __always_inline bool take_token(__u64* due_ns, __u64 interval_ns, __u64 burst_ns) {
    if (!due_ns) return false;
    const __u64 now = bpf_ktime_get_coarse_ns();
    const __u64 due = *due_ns > now ? *due_ns : now;
    if (is_empty(due, now, burst_ns)) return false;
    *due_ns = due + interval_ns;
    return true;
}

static __always_inline __u64* shared_due_ns(enum shared_token_bucket bucket) {
    const __u32 index = bucket;
    return bpf_map_lookup_elem(&shared_due, &index);
}

/* Null while savid removes the port. A new rate limit starts with full buckets. */
static __always_inline struct savi_port_state* state_of(const struct savi_port* port) {
    __u32 key = 0; /* Linux 6.1 wants it on the stack, which has room for only one */
    const struct vlan_buffer* buffer = port->subscribers ? bpf_map_lookup_elem(&vlan_scratch, &key) : NULL;
    struct savi_port_state* state = buffer ? bpf_map_lookup_elem(&vlan_states, &buffer->subscriber) : NULL;
    key = port->ifindex;
    if (!state) state = bpf_map_lookup_elem(&port_states, &key);
    if (state && state->interval_ns != port->interval_ns) {
        state->interval_ns = port->interval_ns;
        __builtin_memset(state->due_ns, 0, sizeof(state->due_ns));
    }
    return state;
}

static __always_inline __u64* port_due_ns(const struct savi_port* port, enum savi_token_bucket bucket) {
    struct savi_port_state* state = state_of(port);
    return state ? &state->due_ns[bucket] : NULL;
}

static __always_inline bool within_rate(const struct savi_port* port, enum savi_token_bucket bucket) {
    return take_token(port_due_ns(port, bucket), port->interval_ns, BURST_SECONDS * SECOND_NS);
}

static __always_inline bool within_dhcp_rate(const struct savi_port* port, enum savi_token_bucket bucket) {
    const bool slow = ring_has_backlog();
    return take_token(port_due_ns(port, bucket), port->interval_ns * (slow ? BACKLOG_SLOWDOWN : 1),
                      (slow ? BACKLOG_BURST_SECONDS : BURST_SECONDS) * SECOND_NS);
}

/* Returns whether the frame is in the ring. The flags are of enum savi_punt_flags. */
VERIFIED_ONCE int PER_HOOK(punt)(hook_context* ctx, const struct packet* packet, enum savi_punt_kind kind,
                                 enum savi_reason reason, __u32 flags) {
    const __u32 only = 0;
    struct punt_buffer* buffer = bpf_map_lookup_elem(&scratch, &only);
    if (!packet || !buffer) return false;
    const bool dhcp =
        kind == SAVI_PUNT_DHCP_CLIENT || kind == SAVI_PUNT_DHCP_HELD || kind == SAVI_PUNT_DHCP_SERVER;
    if (!dhcp && ring_has_backlog()) {
        COUNT_LOSS(ring_full);
        return false;
    }

    buffer->header = (struct savi_punt){
        .time_ns = bpf_ktime_get_boot_ns(),
        .ifindex = packet->ifindex,
        .vlan = packet->vlan,
        .network_offset = packet->network_offset,
        .transport_offset = packet->transport_offset,
        .packet_end = packet->end,
        .kind = kind,
        .family = packet->family,
        .reason = reason,
        .flags = flags,
        .length = packet->length,
        .bridge_vlan = packet->bridge_vlan,
    };
    __u64 size = packet->length;
    if (kind == SAVI_PUNT_SAMPLE && size > SAVI_SAMPLE_BYTES) size = SAVI_SAMPLE_BYTES;
    if ((kind == SAVI_PUNT_MAC && !reason) || kind == SAVI_PUNT_BPDU) size = ETH_HLEN;
    barrier_var(size); /* the verifier must see the bounds on the very register that is passed on */
    if (size > SAVI_PUNT_BYTES) size = SAVI_PUNT_BYTES;
    barrier_var(size);
    if (size < ETH_HLEN || !frame_load(ctx, 0, buffer->frame, size)) return false;
    const __be16 outer_type = frame_stripped_type(ctx) ?: *(const __be16*)&buffer->frame[2 * (__u64)ETH_ALEN];
    if (outer_type == bpf_htons(ETH_P_8021AD)) buffer->header.flags |= SAVI_SERVICE_TAG;
    if (bpf_ringbuf_output(&punts, buffer, sizeof(buffer->header) + size, 0) == 0) return true;
    COUNT_LOSS(ring_full);
    return false;
}
