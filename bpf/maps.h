/* The maps. They are weak so that the XDP and tc objects share them once linked. Hash maps allocate
 * on demand: capacity costs only its buckets.
 *
 * A map's version is the end of its name: none at first, then _v2 and so on. The kernel keeps 15 characters
 * of the name with the map, and savid replaces a pinned map of another version. Raise it when a change to the
 * key or value gives another meaning to what an earlier savid wrote. */
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_helpers.h>

#include "savi_types.h"

#define SAVI_MAP(name, map_type, key_type, value_type, entries, flags) \
    struct {                                                           \
        __uint(type, map_type);                                        \
        __type(key, key_type);                                         \
        __type(value, value_type);                                     \
        __uint(max_entries, entries);                                  \
        __uint(map_flags, flags);                                      \
    } name __weak SEC(".maps");                                        \
    static_assert(sizeof(#name) <= BPF_OBJ_NAME_LEN, "the kernel would cut the version off")

struct punt_buffer {
    struct savi_punt header;
    __u8 frame[SAVI_PUNT_BYTES];
};

struct refusal_buffer {
    struct savi_refusal nothing;
    struct savi_refusal_key source;
    struct savi_refusal_key key;
};

/* The subscriber whose frame this CPU is judging, and other keys for which the stack has no room. */
struct vlan_buffer {
    struct savi_port_state nothing;
    struct savi_vlan_key subscriber;
    struct savi_vlan_counter_key counter;
};

/* savid sets the size of these seven. */
SAVI_MAP(bindings4, BPF_MAP_TYPE_HASH, struct savi_key4, struct savi_binding, 1, BPF_F_NO_PREALLOC);
SAVI_MAP(bindings6, BPF_MAP_TYPE_HASH, struct savi_key6, struct savi_binding, 1, BPF_F_NO_PREALLOC);
SAVI_MAP(prefixes, BPF_MAP_TYPE_LPM_TRIE, struct savi_prefix_key, struct savi_binding, 1, BPF_F_NO_PREALLOC);
/* The same entries, for a port whose prefix lengths are cached. A trie misses the CPU cache at each level. */
SAVI_MAP(prefix_index, BPF_MAP_TYPE_HASH, struct savi_prefix_key, struct savi_binding, 1, BPF_F_NO_PREALLOC);
SAVI_MAP(clients, BPF_MAP_TYPE_HASH, struct savi_client_key, __u32, 1, BPF_F_NO_PREALLOC);
SAVI_MAP(macs, BPF_MAP_TYPE_HASH, struct savi_mac_key, struct savi_mac_holder, 1, BPF_F_NO_PREALLOC);
SAVI_MAP(fixed_macs, BPF_MAP_TYPE_HASH, struct savi_mac_key, __u8, 1, BPF_F_NO_PREALLOC);

/* What a port's prefixes do not cover, each with its length. Under the index of a bridge: the link-local
 * addresses that are taken, where others need no binding. */
SAVI_MAP(exclusions, BPF_MAP_TYPE_LPM_TRIE, struct savi_prefix_key, __u8, SAVI_MAX_EXCLUSIONS,
         BPF_F_NO_PREALLOC);
SAVI_MAP(forwarding, BPF_MAP_TYPE_LPM_TRIE, struct savi_prefix_key, struct savi_forwarding_rule,
         SAVI_MAX_FORWARDING_RULES, BPF_F_NO_PREALLOC);
/* The addresses that savid has probed for on each port, with how many answers may bypass the rate limit. */
SAVI_MAP(probed, BPF_MAP_TYPE_LRU_HASH, struct savi_key6, __u32, SAVI_MAX_PROBED, 0);
SAVI_MAP(upstream_macs, BPF_MAP_TYPE_LRU_HASH, struct savi_mac_key, struct savi_upstream_host,
         SAVI_MAX_UPSTREAM_MACS, 0);
SAVI_MAP(ports, BPF_MAP_TYPE_HASH, __u32, struct savi_port, SAVI_MAX_PORTS, BPF_F_NO_PREALLOC);
SAVI_MAP(port_states, BPF_MAP_TYPE_HASH, __u32, struct savi_port_state, SAVI_MAX_PORTS, BPF_F_NO_PREALLOC);
SAVI_MAP(port_cache, BPF_MAP_TYPE_ARRAY, __u32, struct savi_port_cache, SAVI_MAX_PORTS, BPF_F_MMAPABLE);
SAVI_MAP(counters, BPF_MAP_TYPE_PERCPU_HASH, struct savi_counter_key, struct savi_counter, SAVI_MAX_COUNTERS,
         BPF_F_NO_PREALLOC);
/* The programs add a subscriber to these three, and savid removes it once it has gone. */
SAVI_MAP(vlan_states, BPF_MAP_TYPE_HASH, struct savi_vlan_key, struct savi_port_state, SAVI_MAX_SUBSCRIBERS,
         BPF_F_NO_PREALLOC);
SAVI_MAP(vlan_macs, BPF_MAP_TYPE_HASH, struct savi_vlan_key, __u32, SAVI_MAX_SUBSCRIBERS, BPF_F_NO_PREALLOC);
SAVI_MAP(vlan_counters, BPF_MAP_TYPE_HASH, struct savi_vlan_counter_key, struct savi_counter,
         SAVI_MAX_VLAN_COUNTERS, BPF_F_NO_PREALLOC);
SAVI_MAP(refusals, BPF_MAP_TYPE_HASH, struct savi_refusal_key, struct savi_refusal, SAVI_MAX_REFUSALS,
         BPF_F_NO_PREALLOC);
SAVI_MAP(requests, BPF_MAP_TYPE_HASH, struct savi_request_key, struct savi_request, SAVI_MAX_REQUESTS,
         BPF_F_NO_PREALLOC);
SAVI_MAP(host_addresses, BPF_MAP_TYPE_HASH, struct savi_host_key, __u8, SAVI_MAX_HOST_ADDRESSES,
         BPF_F_NO_PREALLOC);
SAVI_MAP(map_e_domains, BPF_MAP_TYPE_HASH, __u32, struct savi_domain, SAVI_MAX_PORTS, BPF_F_NO_PREALLOC);
SAVI_MAP(map_e_rules, BPF_MAP_TYPE_LPM_TRIE, struct savi_rule_key, struct savi_rule, SAVI_MAX_MAP_E_RULES,
         BPF_F_NO_PREALLOC);
/* CEs that have a rule are kept apart, since others can make up any number of sources. */
SAVI_MAP(map_e_senders, BPF_MAP_TYPE_LRU_HASH, struct savi_sender_key, struct savi_sender, SAVI_MAX_SENDERS,
         0);
SAVI_MAP(other_senders, BPF_MAP_TYPE_LRU_HASH, struct savi_sender_key, struct savi_sender, SAVI_MAX_SENDERS,
         0);
SAVI_MAP(udplite_counts, BPF_MAP_TYPE_HASH, struct savi_udplite_key, struct savi_udplite_counts,
         4 * SAVI_MAX_PORTS, BPF_F_NO_PREALLOC);
SAVI_MAP(udplite_flows, BPF_MAP_TYPE_HASH, struct savi_udplite_flow, __u64, SAVI_MAX_UDPLITE_FLOWS,
         BPF_F_NO_PREALLOC);
/* From the destination port to the least coverage that it takes. */
SAVI_MAP(udplite_minimum, BPF_MAP_TYPE_HASH, __u16, __u16, SAVI_MAX_UDPLITE_MINIMUMS, BPF_F_NO_PREALLOC);
SAVI_MAP(losses, BPF_MAP_TYPE_ARRAY, __u32, struct savi_losses, 1, 0);
SAVI_MAP(instance, BPF_MAP_TYPE_ARRAY, __u32, struct savi_instance, 1, 0);
/* For each token bucket that all ports share, when it is full again. */
enum shared_token_bucket { SHARED_BUCKET_SAMPLES, SHARED_BUCKET_FORWARDED, SHARED_BUCKET_END };
SAVI_MAP(shared_due, BPF_MAP_TYPE_ARRAY, __u32, __u64, SHARED_BUCKET_END, 0);
SAVI_MAP(scratch, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct punt_buffer, 1, 0);
SAVI_MAP(vlan_scratch, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct vlan_buffer, 1, 0);
SAVI_MAP(refusal_scratch, BPF_MAP_TYPE_PERCPU_ARRAY, __u32, struct refusal_buffer, 1, 0);

struct {
    __uint(type, BPF_MAP_TYPE_RINGBUF);
    __uint(max_entries, SAVI_RING_BYTES);
} punts __weak SEC(".maps");

/* The entry, which is added with that value if it is missing. Null if the map is full. */
static __always_inline void* find_or_add(void* map, const void* key, const void* initial) {
    void* found = bpf_map_lookup_elem(map, key);
    if (found) return found;
    bpf_map_update_elem(map, key, initial, BPF_NOEXIST);
    return bpf_map_lookup_elem(map, key);
}

static __always_inline bool is_monitored(const struct savi_port* port) {
    return port->mode == SAVI_MONITOR;
}

static __always_inline bool is_host_address(enum savi_family family, const struct savi_ip* address) {
    const struct savi_host_key key = {family, *address};
    return bpf_map_lookup_elem(&host_addresses, &key) != NULL;
}

#define COUNT_LOSS(field)                                               \
    do {                                                                \
        const __u32 only = 0;                                           \
        struct savi_losses* lost = bpf_map_lookup_elem(&losses, &only); \
        if (lost) __sync_fetch_and_add(&lost->field, 1);                \
    } while (0)
