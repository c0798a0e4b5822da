/* What becomes of a refused frame: it is always counted, and within limits copied. */
#pragma once

#include "snoop.h"

enum {
    PORT_SAMPLES_A_SECOND = 10,
    SAMPLES_A_SECOND = 1000,
    /* More than this in the ring means that savid is busy or down, and the room is needed for learning. */
    SAMPLE_BACKLOG_BYTES = 64 << 10,
};

static __always_inline void count_drop(struct savi_counter_key key, __u32 length) {
    const struct savi_counter zero = {};
    struct savi_counter* counter = find_or_add(&counters, &key, &zero);
    if (!counter) {
        COUNT_LOSS(uncounted_drops);
        return;
    }
    counter->packets++;
    counter->octets += length;
}

static __always_inline bool takes_claims(const struct savi_port* port, enum savi_family family) {
    if (family == SAVI_IPV4) return port->leasequery && port->ipv4.data_snooping;
    return port->self_assigned || (port->leasequery && port->ipv6.data_snooping);
}

static __always_inline bool is_claim(const struct savi_port* port, const struct packet* packet,
                                     enum savi_reason reason) {
    const bool unbound = reason == SAVI_UNBOUND_SOURCE || reason == SAVI_WRONG_MAC ||
                         reason == SAVI_ARP_SENDER || reason == SAVI_TENTATIVE_SOURCE ||
                         reason == SAVI_ND_TARGET;
    return unbound && takes_claims(port, packet->family);
}

/* One sample a second of each kind lets savid report trouble without ever polling. */
static __always_inline bool wants_alert(struct savi_port* port, enum savi_reason reason) {
    if (reason == SAVI_ROGUE_DHCP_SERVER || reason == SAVI_ROGUE_ROUTER)
        return spend(&port->due_ns[SAVI_BUDGET_ROGUE_ALERT], SECOND_NS, 1);
    const bool spoofing = reason <= SAVI_ND_LINK_LAYER || reason == SAVI_MAP_E_SOURCE_ADDRESS ||
                          reason == SAVI_MAP_E_SOURCE_PORT;
    return spoofing && spend(&port->due_ns[SAVI_BUDGET_SPOOF_ALERT], SECOND_NS, 1);
}

static __always_inline __u64* samples_due_ns(void) {
    const __u32 only = 0;
    return bpf_map_lookup_elem(&samples_due, &only);
}

static __always_inline bool wants_sample(struct savi_port* port) {
    if (!spend(&port->due_ns[SAVI_BUDGET_SAMPLE], SECOND_NS / PORT_SAMPLES_A_SECOND, SECOND_NS)) return false;
    __u64* due_ns = samples_due_ns();
    return due_ns && spend(due_ns, SECOND_NS / SAMPLES_A_SECOND, SECOND_NS) &&
           bpf_ringbuf_query(&copies, BPF_RB_AVAIL_DATA) < SAMPLE_BACKLOG_BYTES;
}

/* Whether refuse() would only count plain data from a wrong source, as it does during a flood. */
static __always_inline bool wants_no_copy(const struct savi_port* port, enum savi_family family) {
    const __u64 now = bpf_ktime_get_coarse_ns();
    const __u64* all_due_ns = samples_due_ns();
    return (is_spent(port->due_ns[SAVI_BUDGET_SAMPLE], now, SECOND_NS) ||
            (all_due_ns && is_spent(*all_due_ns, now, SECOND_NS))) &&
           is_spent(port->due_ns[SAVI_BUDGET_SPOOF_ALERT], now, 1) &&
           (!takes_claims(port, family) ||
            is_spent(port->due_ns[SAVI_BUDGET_CLAIM], now, BURST_SECONDS * SECOND_NS));
}

/* Counts and reports the frame. Returns whether to drop it, which monitor mode never does. */
static __always_inline bool refuse(hook_context* ctx, struct savi_port* port, const struct packet* packet,
                                   enum savi_reason reason) {
    count_drop((struct savi_counter_key){packet->ifindex, packet->family, reason, 0}, packet->length);
    if (wants_sample(port)) PER_HOOK(copy)(ctx, packet, SAVI_COPY_SAMPLE, reason, false);
    /* An answer to savid's probe must not be crowded out by the data that caused it. */
    const bool answer = packet->answers_probe || answers_send_probe(port, packet) ||
                        (packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT && packet->multicast);
    if (is_claim(port, packet, reason) && within_rate(port, answer ? SAVI_BUDGET_ANSWER : SAVI_BUDGET_CLAIM))
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_CLAIM, reason, false);
    else if (wants_alert(port, reason))
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_ALERT, reason, false);
    return !port->monitor;
}
