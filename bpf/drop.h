/* The drop path: a refused frame is either held for savid to decide, or counted and sampled. */
#pragma once

#include "macs.h"
#include "refusals.h"
#include "snoop.h"

enum {
    PORT_SAMPLES_A_SECOND = 10,
    SAMPLES_A_SECOND = 1000,
    /* How long the fast path may drop a port's frames without checking for a punt: one sample interval. */
    QUIET_NS = SECOND_NS / PORT_SAMPLES_A_SECOND,
    /* With more than this in the ring, savid is busy or down, so samples give way to learning. */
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
_Static_assert(SAVI_BUCKET_SPOOF_ALERT + ALERT_bpdu - ALERT_spoofing == SAVI_BUCKET_BPDU_ALERT,
               "a bucket for each, in this order");

#define BIT_IF(condition, number) | (__u64)(condition) << (number)
#define IF_NO_BINDING(number, name, text, category, ...) \
    BIT_IF(CATEGORY_##category == CATEGORY_no_binding, number)
#define IF_HAS_SOURCE(number, name, text, category, ...) \
    BIT_IF(CATEGORY_##category == CATEGORY_no_binding || CATEGORY_##category == CATEGORY_savi, number)
#define IF_MAP_E(number, name, text, category, ...) \
    BIT_IF(CATEGORY_##category == CATEGORY_map_e_ipv4 || CATEGORY_##category == CATEGORY_map_e_ipv6, number)
#define IF_UDPLITE(number, name, text, category, ...) BIT_IF(CATEGORY_##category == CATEGORY_udplite, number)
#define IF_ALERT_BIT_0(number, name, text, category, alert, ...) BIT_IF(ALERT_##alert & 1, number)
#define IF_ALERT_BIT_1(number, name, text, category, alert, ...) BIT_IF(ALERT_##alert >> 1 & 1, number)
#define IF_ALERT_BIT_2(number, name, text, category, alert, ...) BIT_IF(ALERT_##alert >> 2 & 1, number)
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
    return REASON_IS(reason, IF_NO_BINDING) &&
           (takes_claims(port, packet->family) || reason == SAVI_SHARED_ADDRESS) &&
           (packet->arrival < ARRIVAL_REPLAY || reason == SAVI_ND_TARGET);
}

/* Where IPv4 needs a lease, savid can bind a source at once only if its MAC already has a lease, or belongs
 * to a declared guest, whose addresses may move from another port. */
static __always_inline bool may_gain_ipv4(const struct savi_port* port, const struct savi_mac* mac) {
    return port->holds_ipv4 || has_lease(mac) || is_fixed(port->ifindex, mac, SAVI_MAC_ALLOWED);
}

/* Probe replies and address resolution have their own buckets, so the port's data cannot starve them. */
static __always_inline enum savi_token_bucket claim_bucket(const struct savi_port* port,
                                                           const struct packet* packet) {
    if (answers_probe(port, packet)) return SAVI_BUCKET_ANSWER;
    if (packet->kind == KIND_ARP ? packet->arp_request : packet->kind == KIND_NEIGHBOUR_SOLICITATION)
        return SAVI_BUCKET_RESOLUTION;
    return packet->kind == KIND_ARP || is_announcement(packet) ? SAVI_BUCKET_DEFENCE : SAVI_BUCKET_CLAIM;
}

/* One punt a second for each kind of alert, so savid need not poll the counters. */
VERIFIED_ONCE int PER_HOOK(wants_alert)(struct savi_port_state* state, enum savi_reason reason) {
    if (!state) return false;
    const __u64 alert = REASON_IS(reason, IF_ALERT_BIT_0) | REASON_IS(reason, IF_ALERT_BIT_1) << 1 |
                        REASON_IS(reason, IF_ALERT_BIT_2) << 2;
    __u64 place = alert - ALERT_spoofing;
    barrier_var(place); /* the verifier must see the bound on the very register that is the index */
    return place <= ALERT_bpdu - ALERT_spoofing &&
           take_token(&state->due_ns[SAVI_BUCKET_SPOOF_ALERT + place], SECOND_NS, 1);
}

static __always_inline bool wants_sample(struct savi_port_state* state) {
    return take_token(&state->due_ns[SAVI_BUCKET_SAMPLE], SECOND_NS / PORT_SAMPLES_A_SECOND, SECOND_NS) &&
           take_token(shared_due_ns(SHARED_BUCKET_SAMPLES), SECOND_NS / SAMPLES_A_SECOND, SECOND_NS) &&
           bpf_ringbuf_query(&punts, BPF_RB_AVAIL_DATA) < SAMPLE_BACKLOG_BYTES;
}

/* Until when refuse() would only count spoofed data and punt nothing, as during a flood, or 0.
 * source_is_known: the address is bound on this port, to any MAC. */
static __always_inline __u64 no_punt_until(const struct savi_port* port, enum savi_family family,
                                           const struct savi_mac* mac, bool source_is_known) {
    const struct savi_port_state* state = state_of(port);
    if (!state) return 0;
    const __u64 now = bpf_ktime_get_coarse_ns();
    const __u64* all_due_ns = shared_due_ns(SHARED_BUCKET_SAMPLES);
    if (!(is_empty(state->due_ns[SAVI_BUCKET_SAMPLE], now, SECOND_NS) ||
          (all_due_ns && is_empty(*all_due_ns, now, SECOND_NS))) ||
        !is_empty(state->due_ns[SAVI_BUCKET_SPOOF_ALERT], now, 1))
        return 0;
    const __u64 latest = now + QUIET_NS;
    if (!takes_claims(port, family)) return latest;
    const __u64 claim_due_ns = state->due_ns[SAVI_BUCKET_CLAIM];
    if (is_empty(claim_due_ns, now, BURST_SECONDS * SECOND_NS)) {
        const __u64 next_claim = claim_due_ns - BURST_SECONDS * SECOND_NS + 1;
        return next_claim < latest ? next_claim : latest;
    }
    const bool is_wanted = family == SAVI_IPV6 || source_is_known ||
                           (port->leasequery && port->ipv4.data_snooping) || may_gain_ipv4(port, mac);
    return is_wanted ? 0 : latest;
}

VERIFIED_ONCE int PER_HOOK(note_refused_frame)(const struct packet* packet, enum savi_reason reason) {
    struct refusal_buffer* buffer = refusal_buffer();
    if (!packet || !buffer) return 0;
    struct savi_refusal_key* source = &buffer->source;
    *source = (struct savi_refusal_key){packet->ifindex, packet->vlan, packet->source_mac, packet->source_mac,
                                        .reason = reason};
    if (packet->family != SAVI_NOT_IP && REASON_IS(reason, IF_HAS_SOURCE)) {
        source->family = packet->family;
        source->named_mac = packet->named_mac;
        source->address = reason == SAVI_ND_TARGET ? packet->target : packet->source;
    }
    return PER_HOOK(note_refusal)(false);
}

/* Not inlined, since refuse() has no room on its stack for the key. */
VERIFIED_ONCE int PER_HOOK(count_refused_frame)(const struct packet* packet, enum savi_reason reason,
                                                bool passed) {
    if (!packet) return 0;
    count_drop((struct savi_counter_key){packet->ifindex, packet->family, reason, 0, passed}, packet->length);
    if (packet->from_subscriber) count_vlan_drop(packet, reason, passed);
    return 0;
}

/* Holds the frame for savid, or counts and reports it. Returns whether to drop it: never in monitor mode. */
VERIFIED_ONCE int PER_HOOK(refuse)(hook_context* ctx, const struct savi_port* port,
                                   const struct packet* packet, enum savi_reason reason) {
    if (!port || !packet) return true;
    /* A trial ends in time also while savid is down. */
    if (port->trial_ends_ns && bpf_ktime_get_boot_ns() >= port->trial_ends_ns)
        ((struct savi_port*)port)->mode = SAVI_MONITOR;
    struct savi_port_state* state = state_of(port);
    const bool sampled = state && !packet->sender_is_noisy && wants_sample(state);
    const __u32 held = SAVI_HELD | (sampled ? SAVI_SAMPLED : 0);
    /* savid makes the alerts of MAP-E from its samples, which are fair to each CE. */
    bool reported = REASON_IS(reason, IF_MAP_E);
    if (packet->needs_screening) {
        if (PER_HOOK(punt)(ctx, packet, reason == SAVI_ROGUE_ROUTER ? SAVI_PUNT_CLAIM : SAVI_PUNT_DHCP_HELD,
                           reason, held))
            return !is_monitored(port);
    } else if (reason == SAVI_MAC_CONFLICT && packet->arrival < ARRIVAL_REPLAY && packet->network_offset) {
        if (within_rate(port, SAVI_BUCKET_MAC_CONFLICT) &&
            PER_HOOK(punt)(ctx, packet, SAVI_PUNT_MAC, reason, held))
            return !is_monitored(port);
    } else if (is_claim(port, packet, reason) && within_rate(port, claim_bucket(port, packet))) {
        if (packet->family == SAVI_IPV6 || may_gain_ipv4(port, &packet->source_mac) ||
            find_address(packet, &packet->source)) {
            if (PER_HOOK(punt)(ctx, packet, SAVI_PUNT_CLAIM, reason, held)) return !is_monitored(port);
        } else if (packet->kind == KIND_ARP || (port->leasequery && port->ipv4.data_snooping)) {
            reported = PER_HOOK(punt)(ctx, packet, SAVI_PUNT_CLAIM, reason, 0);
        }
    }
    PER_HOOK(count_refused_frame)(packet, reason, is_monitored(port));
    PER_HOOK(note_refused_frame)(packet, reason);
    /* On its own, since Linux 6.1 does not see a null check that is folded into another condition. */
    if (!state) return !is_monitored(port);
    if (sampled) PER_HOOK(punt)(ctx, packet, SAVI_PUNT_SAMPLE, reason, 0);
    if (!reported && PER_HOOK(wants_alert)(state, reason))
        PER_HOOK(punt)(ctx, packet, SAVI_PUNT_ALERT, reason, 0);
    return !is_monitored(port);
}
