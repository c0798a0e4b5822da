/* Asks the binding maps who owns an address. */
#pragma once

#include "maps.h"
#include "packet.h"

/* From worst to best: of two results, the greater wins. */
enum ownership { NOT_BOUND, BOUND_TO_OTHER_MAC, TENTATIVE, OWNED };

/* Writing only when the flag is clear keeps the cache line shared between CPUs. */
static __always_inline void mark_used(struct savi_binding* binding) {
    if (!binding->used) binding->used = 1;
}

static __always_inline enum ownership ownership_by(struct savi_binding* binding, const struct savi_mac* mac) {
    if (!binding) return NOT_BOUND;
    bool allowed = binding->mac_count == 0;
    for (int i = 0; i < SAVI_MACS_PER_BINDING && i < binding->mac_count && !allowed; i++)
        allowed = same_mac(&binding->macs[i], mac);
    if (!allowed) return binding->valid ? BOUND_TO_OTHER_MAC : NOT_BOUND;
    if (!binding->valid) return TENTATIVE;
    mark_used(binding);
    return OWNED;
}

/* The IPv4 key is the start of the IPv6 key. */
static __always_inline struct savi_binding* find_address_of(const struct savi_key6* key,
                                                            enum savi_family family) {
    if (family == SAVI_IPV4) return bpf_map_lookup_elem(&bindings4, key);
    return bpf_map_lookup_elem(&bindings6, key);
}

static __always_inline struct savi_prefix_key trie_key(const struct savi_key6* of, enum savi_family family) {
    return (struct savi_prefix_key){SAVI_PREFIX_KEY_BITS + (family == SAVI_IPV4 ? 32 : 128), of->ifindex,
                                    of->vlan, family, of->address};
}

/* Of the longest exclusion that contains the address, or 0. */
static __always_inline int find_excluded_length(const struct savi_prefix_key* key) {
    const __u8* length = bpf_map_lookup_elem(&exclusions, key);
    return length ? *length : 0;
}

VERIFIED_ONCE int PER_HOOK(excluded_length)(const struct savi_key6* of, enum savi_family family) {
    if (!of) return 0;
    const struct savi_prefix_key key = trie_key(of, family);
    return find_excluded_length(&key);
}

/* The most specific owner wins. Only a prefix that contains another's address pays for the second lookup. */
static __always_inline struct savi_binding* find_prefix_of(const struct savi_key6* of,
                                                           enum savi_family family) {
    const struct savi_prefix_key key = trie_key(of, family);
    struct savi_binding* prefix = bpf_map_lookup_elem(&prefixes, &key);
    return prefix && prefix->excludes_from && find_excluded_length(&key) >= prefix->excludes_from ? NULL
                                                                                                  : prefix;
}

static __always_inline struct savi_binding* find_address(const struct packet* packet,
                                                         const struct savi_ip* address) {
    const struct savi_key6 key = {packet->ifindex, packet->vlan, *address};
    return find_address_of(&key, packet->family);
}

/* Whether the address belongs to this MAC on the packet's port and VLAN: an enum ownership. */
VERIFIED_ONCE int PER_HOOK(ownership)(const struct packet* packet, const struct savi_ip* address,
                                      const struct savi_mac* mac) {
    if (!packet || !address || !mac) return NOT_BOUND;
    const struct savi_key6 key = {packet->ifindex, packet->vlan, *address};
    const enum ownership exact = ownership_by(find_address_of(&key, packet->family), mac);
    if (exact == OWNED) return OWNED;
    const enum ownership covering = ownership_by(find_prefix_of(&key, packet->family), mac);
    return (int)(covering > exact ? covering : exact);
}
