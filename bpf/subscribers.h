/* On a trunk with `subscribers = "vlan"`, each VLAN has its own token buckets, MAC limit and counters. A VLAN
 * for which a map has no room shares those of the port. */
#pragma once

#include "maps.h"
#include "packet.h"

static __always_inline struct vlan_buffer* vlan_buffer(void) {
    const __u32 only = 0;
    return bpf_map_lookup_elem(&vlan_scratch, &only);
}

/* Until the next call on this CPU, state_of() gives this subscriber's state. */
VERIFIED_ONCE int PER_HOOK(enter_subscriber)(struct packet* packet) {
    struct vlan_buffer* buffer = vlan_buffer();
    if (!packet || !buffer) return 0;
    packet->from_subscriber = true;
    buffer->subscriber = (struct savi_vlan_key){packet->ifindex, packet->vlan};
    find_or_add(&vlan_states, &buffer->subscriber, &buffer->nothing);
    return 0;
}

/* False if the subscriber would have more than `most` MACs. savid counts one down when it frees it. */
VERIFIED_ONCE int PER_HOOK(count_vlan_macs)(__u32 more, __u32 most) {
    struct vlan_buffer* buffer = vlan_buffer();
    if (!buffer) return true;
    __u32* count = find_or_add(&vlan_macs, &buffer->subscriber, &buffer->nothing);
    if (!count) return true;
    if (*count >= most) return false;
    __sync_fetch_and_add(count, more);
    return true;
}

static __always_inline void count_vlan_drop(const struct packet* packet, enum savi_reason reason,
                                            bool passed) {
    struct vlan_buffer* buffer = vlan_buffer();
    if (!buffer) return;
    buffer->counter =
        (struct savi_vlan_counter_key){{packet->ifindex, packet->family, reason, 0, passed}, packet->vlan};
    struct savi_counter* counter = find_or_add(&vlan_counters, &buffer->counter, &buffer->nothing);
    if (!counter) return;
    __sync_fetch_and_add(&counter->packets, 1);
    __sync_fetch_and_add(&counter->octets, packet->length);
}

/* The VLAN of the link that a frame with these tags is on. */
static __always_inline struct savi_vlan link_vlan_of(const struct savi_port* port,
                                                     const struct savi_vlan* seen) {
    if (port->one_link) return (struct savi_vlan){};
    return (struct savi_vlan){seen->outer ?: port->pvid, seen->inner};
}
