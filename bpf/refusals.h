/* Counts refused frames by their source, for the audit. savid empties the map every few seconds. Meanwhile a
 * port gets entries for a limited number of sources, so that one that makes up sources hides no other's. */
#pragma once

#include "maps.h"

enum { SOURCES_FOR_A_PORT = 64 };

/* Its `source` is for the caller to fill in. The stack has no room for it. */
static __always_inline struct refusal_buffer* refusal_buffer(void) {
    const __u32 only = 0;
    return bpf_map_lookup_elem(&refusal_scratch, &only);
}

/* is_incomplete: further frames of this port will only be counted, without their sources. */
VERIFIED_ONCE int PER_HOOK(note_refusal)(bool is_incomplete) {
    struct refusal_buffer* buffer = refusal_buffer();
    if (!buffer) return 0;
    struct savi_refusal* entry = bpf_map_lookup_elem(&refusals, &buffer->source);
    if (!entry) {
        buffer->key = (struct savi_refusal_key){.ifindex = buffer->source.ifindex};
        struct savi_refusal* quota = find_or_add(&refusals, &buffer->key, &buffer->nothing);
        if (quota && quota->packets < SOURCES_FOR_A_PORT) {
            __sync_fetch_and_add(&quota->packets, 1);
            buffer->key = buffer->source;
        } else {
            buffer->key.family = buffer->source.family;
            buffer->key.reason = buffer->source.reason;
            buffer->key.is_overflow = true;
        }
        entry = find_or_add(&refusals, &buffer->key, &buffer->nothing);
        if (!entry) {
            COUNT_LOSS(uncounted_drops);
            return 0;
        }
        entry->source = buffer->source;
    }
    entry->last_ns = bpf_ktime_get_boot_ns();
    if (!entry->first_ns) entry->first_ns = entry->last_ns;
    if (is_incomplete) entry->is_incomplete = true;
    __sync_fetch_and_add(&entry->packets, 1);
    return 0;
}
