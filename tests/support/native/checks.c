#include "checks.h"

#include <linux/bpf.h>
#include <stdlib.h>
#include <string.h>

/* The kernel's context has 32 bits for a pointer, which the verifier widens. */
struct native_context {
    const __u8* data;
    const __u8* data_end;
    __u32 len, ifindex, ingress_ifindex, mark, priority, gso_size, vlan_present, vlan_tci, vlan_proto;
};
#define __sk_buff native_context

static long bpf_skb_load_bytes(const struct native_context* ctx, __u32 offset, void* to, __u32 size) {
    if ((__u64)offset + size > ctx->len) return -1;
    memcpy(to, ctx->data + offset, size);
    return 0;
}

/* Only UDP-Lite and ForCES call these, and no simulated port has either. */
#define bpf_csum_diff(...) (abort(), 0L)
#define bpf_ringbuf_reserve(...) (abort(), NULL)
#define bpf_ringbuf_submit(...) abort()
#define bpf_ringbuf_discard(...) abort()

#include "egress.h"
#include "verdict.h"

/* Null for an unknown port. */
static const struct savi_port* parse_frame(hook_context* ctx, struct packet* packet) {
    packet->ifindex = ctx->ifindex;
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &packet->ifindex);
    if (port) tc_parse(ctx, packet, port->pvid);
    return port;
}

int native_judge_mac(__u32 ifindex, const __u8* frame, __u32 length) {
    hook_context ctx = {.data = frame, .data_end = frame + length, .len = length, .ifindex = ifindex};
    if (judge_on_fast_path(&ctx) == FAST_PATH_PASS) return SAVI_PASS;
    struct packet packet = {};
    const struct savi_port* port = parse_frame(&ctx, &packet);
    const enum savi_reason reason = port && port->savi ? judge_link_layer(&ctx, port, &packet) : SAVI_PASS;
    if (reason) tc_refuse(&ctx, port, &packet, reason);
    return reason;
}

int native_owns_source(__u32 ifindex, const __u8* frame, __u32 length) {
    hook_context ctx = {.data = frame, .data_end = frame + length, .len = length, .ifindex = ifindex};
    struct packet packet = {};
    return parse_frame(&ctx, &packet) && tc_ownership(&packet, &packet.source, &packet.source_mac) == OWNED;
}

int native_enters(__u32 ifindex, const __u8* frame, __u32 length, enum native_origin origin) {
    hook_context ctx = {.data = frame, .data_end = frame + length, .len = length, .ifindex = ifindex};
    if (origin == NATIVE_FROM_WIRE) return !must_drop(&ctx, ARRIVAL_WIRE);
    return !tc_full_verdict_drops(&ctx, ifindex, origin == NATIVE_HELD ? ARRIVAL_REPLAY : ARRIVAL_SCREENED);
}

int native_leaves(__u32 ifindex, __u32 entry, const __u8* frame, __u32 length) {
    hook_context ctx = {.data = frame,
                        .data_end = frame + length,
                        .len = length,
                        .ifindex = ifindex,
                        .ingress_ifindex = entry};
    return !must_not_reach_guest(&ctx) && (is_plain_data(&ctx) || !must_not_leave(&ctx, false));
}
