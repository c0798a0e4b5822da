/* Reads the summary of a port. savid writes it in place: it clears a flag before it changes what that is for,
 * and never moves an address, so a frame from one that stays bound always finds it. */
#pragma once

#include "bindings.h"

/* Null if the port has none. */
static __always_inline struct savi_summary* summary_of(__u32 ifindex) {
    const __u32 slot = ifindex % SAVI_MAX_PORTS;
    struct savi_summary* summary = bpf_map_lookup_elem(&summaries, &slot);
    return summary && summary->ifindex == ifindex ? summary : NULL;
}

static __always_inline struct savi_summary_part* part_of(struct savi_summary* summary,
                                                         enum savi_family family) {
    return family == SAVI_IPV4 ? &summary->of_ipv4 : &summary->of_ipv6;
}

static __always_inline bool is_from_summarys_mac(const struct savi_summary* summary,
                                                 const struct savi_key6* key, const struct savi_mac* mac) {
    return summary && !key->vlan.outer && same_mac(&summary->mac, mac);
}

static __always_inline bool summary_binds(struct savi_summary* summary, const struct savi_ip* address,
                                          enum savi_family family) {
    if (family == SAVI_IPV4) {
#pragma unroll
        for (int i = 0; i < SAVI_SUMMARY_IPV4; i++) {
            if (*(const __u32*)&summary->ipv4[i] != *(const __u32*)address || !summary->ipv4_bound[i])
                continue;
            if (!summary->ipv4_used[i]) summary->ipv4_used[i] = 1;
            return true;
        }
        return false;
    }
#pragma unroll
    for (int i = 0; i < SAVI_SUMMARY_IPV6; i++) {
        if (!summary->ipv6_bound[i] || !same_ip(&summary->ipv6[i], address)) continue;
        if (!summary->ipv6_used[i]) summary->ipv6_used[i] = 1;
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

/* What find_prefix_of() would find. */
static __always_inline struct savi_binding* find_prefix_by(struct savi_summary* summary,
                                                           const struct savi_key6* key,
                                                           enum savi_family family) {
    __u32 lengths = summary ? *(volatile __u32*)&part_of(summary, family)->prefix_lengths : SAVI_SEARCH_TRIE;
    if (lengths == SAVI_SEARCH_TRIE) return find_prefix_of(key, family);
    for (__u32 i = 0; i < sizeof(lengths) && lengths; i++, lengths >>= 8) {
        struct savi_binding* found = find_indexed(key, family, (int)(lengths & 0xff) - 1);
        if (found) return found;
    }
    return NULL;
}
