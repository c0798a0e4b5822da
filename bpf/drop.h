/* The one way out for a refused frame. */
#pragma once

#include "copy.h"

static __always_inline void count_drop(const struct packet* packet, enum savi_reason reason) {
    const struct savi_counter_key key = {
        .ifindex = packet->ifindex, .family = packet->family, .reason = reason};
    const struct savi_counter zero = {};
    struct savi_counter* counter = find_or_add(&counters, &key, &zero);
    if (!counter) {
        COUNT_LOSS(uncounted_drops);
        return;
    }
    counter->packets++;
    counter->octets += packet->length;
}

static __always_inline bool is_claim(const struct savi_port* port, const struct packet* packet,
                                     enum savi_reason reason) {
    const bool unbound = reason == SAVI_UNBOUND_SOURCE || reason == SAVI_WRONG_MAC ||
                         reason == SAVI_ARP_SENDER || reason == SAVI_TENTATIVE_SOURCE ||
                         reason == SAVI_ND_TARGET;
    if (packet->family == SAVI_IPV4) return unbound && port->leasequery && port->ipv4.data_snooping;
    return unbound && (port->self_assigned || (port->leasequery && port->ipv6.data_snooping));
}

/* One sample a second of each kind lets savid report trouble without ever polling. */
static __always_inline bool wants_alert(struct savi_port* port, enum savi_reason reason) {
    if (reason == SAVI_ROGUE_DHCP_SERVER || reason == SAVI_ROGUE_ROUTER)
        return spend(&port->due_ns[SAVI_BUDGET_ROGUE_ALERT], SECOND_NS, 1);
    const bool spoofing = reason <= SAVI_ND_LINK_LAYER || reason == SAVI_MAP_E_SOURCE_ADDRESS ||
                          reason == SAVI_MAP_E_SOURCE_PORT;
    return spoofing && spend(&port->due_ns[SAVI_BUDGET_SPOOF_ALERT], SECOND_NS, 1);
}

/* Counts and reports the frame. Returns whether to drop it, which monitor mode never does. */
static __always_inline bool refuse(hook_context* ctx, struct savi_port* port, const struct packet* packet,
                                   enum savi_reason reason) {
    count_drop(packet, reason);
    /* An answer to savid's probe must not be crowded out by the data that caused it. */
    const bool answer = packet->answers_probe || packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT;
    if (is_claim(port, packet, reason) && within_rate(port, answer ? SAVI_BUDGET_ANSWER : SAVI_BUDGET_CLAIM))
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_CLAIM, reason, false);
    else if (wants_alert(port, reason))
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_ALERT, reason, false);
    return !port->monitor;
}
