/* Hands copies of frames to savid, within each port's budgets. */
#pragma once

#include <linux/if_ether.h>

#include "maps.h"
#include "packet.h"

#define SECOND_NS 1000000000ULL

enum {
    BURST_SECONDS = 2,
    BACKLOG_BYTES = SAVI_RING_BYTES / 4,
    BACKLOG_SLOWDOWN = 50,
    BACKLOG_BURST_SECONDS = 8,
    TRUSTED_INTERVAL_NS = 50000,
};

/* A backlog means that savid is down. The rest of the ring is then kept for DHCP, whose leases still
 * hold when it returns. */
static __always_inline bool ring_has_backlog(void) {
    return bpf_ringbuf_query(&copies, BPF_RB_AVAIL_DATA) > BACKLOG_BYTES;
}

static __always_inline bool is_spent(__u64 due_ns, __u64 now, __u64 burst_ns) {
    return due_ns >= now + burst_ns;
}

/* The generic cell rate algorithm. CPUs that race here let a few more frames through, which is harmless. */
static __always_inline bool spend(__u64* due_ns, __u64 interval_ns, __u64 burst_ns) {
    const __u64 now = bpf_ktime_get_coarse_ns();
    const __u64 due = *due_ns > now ? *due_ns : now;
    if (is_spent(due, now, burst_ns)) return false;
    *due_ns = due + interval_ns;
    return true;
}

static __always_inline __u64* shared_due_ns(enum shared_budget budget) {
    const __u32 index = budget;
    return bpf_map_lookup_elem(&shared_due, &index);
}

static __always_inline bool within_rate(struct savi_port* port, enum savi_budget budget) {
    return spend(&port->due_ns[budget], port->interval_ns, BURST_SECONDS * SECOND_NS);
}

static __always_inline bool within_dhcp_rate(struct savi_port* port) {
    if (!ring_has_backlog()) return within_rate(port, SAVI_BUDGET_DHCP);
    return spend(&port->due_ns[SAVI_BUDGET_DHCP], port->interval_ns * BACKLOG_SLOWDOWN,
                 BACKLOG_BURST_SECONDS * SECOND_NS);
}

/* Returns whether the copy is in the ring. The flags are of enum savi_copy_flags. */
VERIFIED_ONCE int PER_HOOK(copy)(hook_context* ctx, const struct packet* packet, enum savi_copy_kind kind,
                                 enum savi_reason reason, __u32 flags) {
    const __u32 only = 0;
    struct copy_buffer* buffer = bpf_map_lookup_elem(&scratch, &only);
    if (!packet || !buffer) return false;
    const bool dhcp =
        kind == SAVI_COPY_DHCP_CLIENT || kind == SAVI_COPY_DHCP_HELD || kind == SAVI_COPY_DHCP_SERVER;
    if (!dhcp && ring_has_backlog()) {
        COUNT_LOSS(ring_full);
        return false;
    }

    buffer->header = (struct savi_copy){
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
    if (kind == SAVI_COPY_SAMPLE && size > SAVI_SAMPLE_BYTES) size = SAVI_SAMPLE_BYTES;
    if ((kind == SAVI_COPY_MAC && !reason) || kind == SAVI_COPY_BPDU) size = ETH_HLEN;
    barrier_var(size); /* the verifier must see the bounds on the very register that is passed on */
    if (size > SAVI_COPY_BYTES) size = SAVI_COPY_BYTES;
    barrier_var(size);
    if (size < ETH_HLEN || !frame_load(ctx, 0, buffer->frame, size)) return false;
    const __be16 outer_type = frame_stripped_type(ctx) ?: *(const __be16*)&buffer->frame[2 * (__u64)ETH_ALEN];
    if (outer_type == bpf_htons(ETH_P_8021AD)) buffer->header.flags |= SAVI_SERVICE_TAG;
    if (bpf_ringbuf_output(&copies, buffer, sizeof(buffer->header) + size, 0) == 0) return true;
    COUNT_LOSS(ring_full);
    return false;
}
