/* Reads the port cache. savid writes it in place: it clears an address's `bound` flag before it changes the
 * address, and never moves one, so an address that stays bound is always found. */
#pragma once

#include "bindings.h"

/* The slot to which the port maps, which another port may have taken. */
static __always_inline struct savi_port_cache* slot_of(__u32 ifindex) {
    const __u32 slot = ifindex % SAVI_MAX_PORTS;
    return bpf_map_lookup_elem(&port_cache, &slot);
}

/* Null if the port has no slot. */
static __always_inline struct savi_port_cache* port_cache_of(__u32 ifindex) {
    struct savi_port_cache* cache = slot_of(ifindex);
    return cache && cache->ifindex == ifindex ? cache : NULL;
}

static __always_inline struct savi_family_cache* part_of(struct savi_port_cache* cache,
                                                         enum savi_family family) {
    return family == SAVI_IPV4 ? &cache->of_ipv4 : &cache->of_ipv6;
}

static __always_inline bool is_from_cached_mac(const struct savi_port_cache* cache,
                                               const struct savi_key6* key, const struct savi_mac* mac) {
    return cache && !key->vlan.outer && same_mac(&cache->mac, mac);
}

static __always_inline bool cache_binds(struct savi_port_cache* cache, const struct savi_ip* address,
                                        enum savi_family family) {
    if (family == SAVI_IPV4) {
#pragma unroll
        for (int i = 0; i < SAVI_CACHED_IPV4; i++) {
            if (*(const __u32*)&cache->ipv4[i] != *(const __u32*)address || !cache->ipv4_bound[i]) continue;
            if (!cache->ipv4_used[i]) cache->ipv4_used[i] = 1;
            return true;
        }
        return false;
    }
#pragma unroll
    for (int i = 0; i < SAVI_CACHED_IPV6; i++) {
        if (!cache->ipv6_bound[i] || !same_ip(&cache->ipv6[i], address)) continue;
        if (!cache->ipv6_used[i]) cache->ipv6_used[i] = 1;
        return true;
    }
    return false;
}

/* The leading bits of an address, in half of it. */
static __always_inline __u64 masked_half(__u64 half, int bits) {
    if (bits >= 64) return half;
    return bits <= 0 ? 0 : half & bpf_cpu_to_be64(~0ULL << (64 - bits));
}

/* Null if the port has no such prefix. */
static __always_inline struct savi_binding* find_indexed(const struct savi_key6* of, enum savi_family family,
                                                         int length) {
    __u64 halves[2];
    __builtin_memcpy(halves, &of->address, sizeof(halves));
    halves[0] = masked_half(halves[0], length);
    halves[1] = masked_half(halves[1], length - 64);
    const struct savi_prefix_key key = {SAVI_PREFIX_KEY_BITS + length, of->ifindex, of->vlan, family,
                                        *(const struct savi_ip*)halves};
    return bpf_map_lookup_elem(&prefix_index, &key);
}

/* The same result as find_prefix_of(), by hash lookups where the cache has the prefix lengths. */
static __always_inline struct savi_binding* find_prefix_by(struct savi_port_cache* cache,
                                                           const struct savi_key6* key,
                                                           enum savi_family family) {
    __u32 lengths = cache ? *(volatile __u32*)&part_of(cache, family)->prefix_lengths : SAVI_SEARCH_TRIE;
    if (lengths == SAVI_SEARCH_TRIE) return find_prefix_of(key, family);
    for (__u32 i = 0; i < sizeof(lengths) && lengths; i++, lengths >>= 8) {
        struct savi_binding* found = find_indexed(key, family, (int)(lengths & 0xff) - 1);
        if (found)
            return found->excludes_from && PER_HOOK(excluded_length)(key, family) >= found->excludes_from
                       ? NULL
                       : found;
    }
    return NULL;
}
