/* MAP-E and UDP-Lite have many senders behind one interface. Their refused packets are counted for each, and
 * each gets only its share of the interface's samples. */
#pragma once

#include "map_e.h"
#include "punt.h"

enum {
    SENDER_BURST_SAMPLES = 4,
    RULELESS_SAMPLES_A_SECOND = 3,
    RULELESS_PREFIX_LENGTH = 48, /* MAP-E sources without a rule count as one sender within this */
};

static __always_inline void cut_to_prefix(struct savi_sender_key* key, __u32 length) {
    __be32* words = (__be32*)&key->prefix;
    key->prefix_length = length;
    for (__u32 i = 0; i < 4; i++) {
        const __u32 kept = length > 32 * i ? length - 32 * i : 0;
        if (kept < 32) words[i] &= bpf_htonl((__u32)(~0ULL << (32 - kept)));
    }
}

/* A CE is its end-user prefix, whatever address of that it uses. 0 if no rule knows the source. */
static __always_inline __u32 ce_prefix_length(const struct savi_sender_key* key) {
    const struct savi_domain* domain = bpf_map_lookup_elem(&map_e_domains, &key->ifindex);
    if (!domain) return 0;
    if (is_relay(domain, &key->prefix)) return 128;
    const struct savi_rule* rule = find_rule(domain, &key->prefix);
    return rule ? 128 - rule->ea_shift : 0;
}

/* Returns whether the sender may have a sample now. */
VERIFIED_ONCE int PER_HOOK(count_for_sender)(const struct savi_port* port, const struct packet* packet,
                                             enum savi_check check, enum savi_reason reason) {
    if (!port || !packet) return false;
    struct savi_sender_key key = {
        packet->ifindex, check, packet->family, packet->family == SAVI_IPV4 ? 32 : 128, 0, packet->source};
    const __u32 ce_length = check == SAVI_CHECK_MAP_E ? ce_prefix_length(&key) : 0;
    if (check == SAVI_CHECK_MAP_E) cut_to_prefix(&key, ce_length ?: RULELESS_PREFIX_LENGTH);
    const struct savi_sender none = {};
    struct savi_sender* sender =
        ce_length ? find_or_add(&map_e_senders, &key, &none) : find_or_add(&other_senders, &key, &none);
    if (!sender) return false;

    __sync_fetch_and_add(&sender->packets, 1);
    sender->last_seen_ns = bpf_ktime_get_boot_ns();
    sender->last_source = packet->source;
    sender->last_reason = reason;
    if (!take_token(&sender->sample_due_ns, SECOND_NS, SENDER_BURST_SAMPLES * SECOND_NS)) return false;
    /* Sources without a rule can be made up, so together they get only a part of the samples. */
    return ce_length || check != SAVI_CHECK_MAP_E ||
           take_token(port_due_ns(port, SAVI_BUCKET_RULELESS_SAMPLE), SECOND_NS / RULELESS_SAMPLES_A_SECOND,
                      SECOND_NS);
}
