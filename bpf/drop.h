/* What becomes of a refused frame: savid may hold it, and otherwise it is counted, and within limits copied.
 */
#pragma once

#include "macs.h"
#include "snoop.h"

enum {
    PORT_SAMPLES_A_SECOND = 10,
    SAMPLES_A_SECOND = 1000,
    /* For so long the verdict that savid wants no copy from a port holds. A sample is due no more often. */
    QUIET_NS = SECOND_NS / PORT_SAMPLES_A_SECOND,
    /* More than this in the ring means that savid is busy or down, and the room is needed for learning. */
    SAMPLE_BACKLOG_BYTES = 64 << 10,
};

/* Sets of reasons, a bit for each, from the columns of the table. */
enum {
    CATEGORY_no_binding,
    CATEGORY_unreadable,
    CATEGORY_link_layer,
    CATEGORY_savi,
    CATEGORY_map_e_ipv4,
    CATEGORY_map_e_ipv6,
    CATEGORY_udplite
};
enum {
    ALERT_none,
    ALERT_spoofing,
    ALERT_rogue_server,
    ALERT_rogue_router,
    ALERT_mac_conflict,
    ALERT_mac_limit,
    ALERT_bpdu
};
#define IF_NO_BINDING(number, name, text, category, ...) \
    | (__u64)(CATEGORY_##category == CATEGORY_no_binding) << (number)
#define IF_SPOOFING(number, name, text, category, alert, ...) \
    | (__u64)(ALERT_##alert == ALERT_spoofing) << (number)
#define IF_ALERTED(number, name, text, category, alert, ...) \
    | (__u64)(ALERT_##alert != ALERT_none) << (number)
#define REASON_IS(reason, test) ((0 SAVI_DROP_REASONS(test)) >> ((reason) & 63) & 1)
_Static_assert(SAVI_REASON_END <= 64, "a set of reasons is one word");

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

/* Whether a frame from an unbound source can lead to a binding. */
static __always_inline bool takes_claims(const struct savi_port* port, enum savi_family family) {
    const struct savi_attributes* attributes = family == SAVI_IPV4 ? &port->ipv4 : &port->ipv6;
    return attributes->dhcp_snooping || (port->leasequery && attributes->data_snooping) ||
           (family == SAVI_IPV4 ? port->holds_ipv4 : port->self_assigned);
}

static __always_inline bool is_claim(const struct savi_port* port, const struct packet* packet,
                                     enum savi_reason reason) {
    /* A frame is held once for its source, and once more for the target that it advertises. */
    return REASON_IS(reason, IF_NO_BINDING) && takes_claims(port, packet->family) &&
           (packet->arrival < ARRIVAL_REPLAY || reason == SAVI_ND_TARGET);
}

/* Where an IPv4 address needs a lease, only a host that has one elsewhere or on another MAC can get it in
 * time. A declared guest may bring its addresses from another of its ports. */
static __always_inline bool may_gain_ipv4(const struct savi_port* port, __u32 ifindex,
                                          const struct savi_mac* mac) {
    return port->holds_ipv4 || has_lease(mac) || is_fixed(ifindex, mac, SAVI_MAC_ALLOWED);
}

static __always_inline bool may_be_delivered(const struct savi_port* port, const struct packet* packet) {
    return packet->family == SAVI_IPV6 || may_gain_ipv4(port, packet->ifindex, &packet->source_mac) ||
           find_address(packet, &packet->source);
}

/* Neither an answer to savid's probe nor address resolution may be crowded out by the port's data. */
static __always_inline enum savi_budget claim_budget(const struct savi_port* port,
                                                     const struct packet* packet) {
    if (answers_probe(port, packet)) return SAVI_BUDGET_ANSWER;
    return packet->kind == KIND_ARP || is_announcement(packet) ? SAVI_BUDGET_DEFENCE : SAVI_BUDGET_CLAIM;
}

/* One sample a second of each kind lets savid report trouble without ever polling. */
static __always_inline bool wants_alert(struct savi_port* port, enum savi_reason reason) {
    if (REASON_IS(reason, IF_SPOOFING)) return spend(&port->due_ns[SAVI_BUDGET_SPOOF_ALERT], SECOND_NS, 1);
    return REASON_IS(reason, IF_ALERTED) && spend(&port->due_ns[SAVI_BUDGET_ROGUE_ALERT], SECOND_NS, 1);
}

static __always_inline bool wants_sample(struct savi_port* port) {
    if (!spend(&port->due_ns[SAVI_BUDGET_SAMPLE], SECOND_NS / PORT_SAMPLES_A_SECOND, SECOND_NS)) return false;
    __u64* due_ns = shared_due_ns(SHARED_BUDGET_SAMPLES);
    return due_ns && spend(due_ns, SECOND_NS / SAMPLES_A_SECOND, SECOND_NS) &&
           bpf_ringbuf_query(&copies, BPF_RB_AVAIL_DATA) < SAMPLE_BACKLOG_BYTES;
}

/* Until when refuse() would only count plain data from a wrong source, as it does during a flood, or 0. The
 * source is known to the port if it has a binding there, for whatever MAC. */
static __always_inline __u64 no_copy_until(const struct savi_port* port, __u32 ifindex,
                                           enum savi_family family, const struct savi_mac* mac,
                                           bool source_is_known) {
    const __u64 now = bpf_ktime_get_coarse_ns();
    const __u64* all_due_ns = shared_due_ns(SHARED_BUDGET_SAMPLES);
    if (!(is_spent(port->due_ns[SAVI_BUDGET_SAMPLE], now, SECOND_NS) ||
          (all_due_ns && is_spent(*all_due_ns, now, SECOND_NS))) ||
        !is_spent(port->due_ns[SAVI_BUDGET_SPOOF_ALERT], now, 1))
        return 0;
    const __u64 latest = now + QUIET_NS;
    if (!takes_claims(port, family)) return latest;
    const __u64 claim_due_ns = port->due_ns[SAVI_BUDGET_CLAIM];
    if (is_spent(claim_due_ns, now, BURST_SECONDS * SECOND_NS)) {
        const __u64 next_claim = claim_due_ns - BURST_SECONDS * SECOND_NS + 1;
        return next_claim < latest ? next_claim : latest;
    }
    const bool is_wanted = family == SAVI_IPV6 || source_is_known ||
                           (port->leasequery && port->ipv4.data_snooping) ||
                           may_gain_ipv4(port, ifindex, mac);
    return is_wanted ? 0 : latest;
}

/* Hands the frame to savid, or counts and reports it. Returns whether it stops here, which in monitor mode it
 * never does. */
VERIFIED_ONCE int PER_HOOK(refuse)(hook_context* ctx, struct savi_port* port, const struct packet* packet,
                                   enum savi_reason reason) {
    if (!port || !packet) return true;
    const bool sampled = wants_sample(port);
    const __u32 held = SAVI_HELD | (sampled ? SAVI_SAMPLED : 0);
    bool reported = false;
    if (packet->needs_screening) {
        if (PER_HOOK(copy)(ctx, packet, SAVI_COPY_DHCP_HELD, reason, held)) return !port->monitor;
    } else if (reason == SAVI_MAC_CONFLICT && packet->arrival < ARRIVAL_REPLAY && packet->network_offset) {
        if (spend(&port->mac_due_ns, port->interval_ns, BURST_SECONDS * SECOND_NS) &&
            PER_HOOK(copy)(ctx, packet, SAVI_COPY_MAC, reason, held))
            return !port->monitor;
    } else if (is_claim(port, packet, reason) && within_rate(port, claim_budget(port, packet))) {
        if (may_be_delivered(port, packet)) {
            if (PER_HOOK(copy)(ctx, packet, SAVI_COPY_CLAIM, reason, held)) return !port->monitor;
        } else if (packet->kind == KIND_ARP || (port->leasequery && port->ipv4.data_snooping)) {
            reported = PER_HOOK(copy)(ctx, packet, SAVI_COPY_CLAIM, reason, 0);
        }
    }
    count_drop((struct savi_counter_key){packet->ifindex, packet->family, reason, 0, port->monitor},
               packet->length);
    if (sampled) PER_HOOK(copy)(ctx, packet, SAVI_COPY_SAMPLE, reason, 0);
    if (!reported && wants_alert(port, reason)) PER_HOOK(copy)(ctx, packet, SAVI_COPY_ALERT, reason, 0);
    return !port->monitor;
}
