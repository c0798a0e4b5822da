/* All that differs between XDP and tc. The including file defines SAVI_HOOK_XDP or not. */
#pragma once

#include <linux/bpf.h>
#include <stdbool.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

enum { VLAN_ID_MASK = 0x0fff };

#ifdef SAVI_HOOK_XDP

typedef struct xdp_md hook_context;
#define PER_HOOK(name) xdp_##name

static __always_inline __u32 frame_ifindex(const hook_context* ctx) {
    return ctx->ingress_ifindex;
}

static __always_inline __u32 frame_length(hook_context* ctx) {
    return bpf_xdp_get_buff_len(ctx);
}

static __always_inline bool frame_load(hook_context* ctx, __u32 offset, void* to, __u64 size) {
    return bpf_xdp_load_bytes(ctx, offset, to, size) == 0;
}

static __always_inline __u16 frame_stripped_vlan(const hook_context* ctx __attribute__((unused))) {
    return 0;
}

static __always_inline __be16 frame_stripped_type(const hook_context* ctx __attribute__((unused))) {
    return 0;
}

static __always_inline bool frame_is_gso(const hook_context* ctx __attribute__((unused))) {
    return false;
}

static __always_inline void frame_set_mark(hook_context* ctx __attribute__((unused)),
                                           __u32 mark __attribute__((unused))) {}

#else

typedef struct __sk_buff hook_context;
#define PER_HOOK(name) tc_##name

static __always_inline __u32 frame_ifindex(const hook_context* ctx) {
    return ctx->ifindex;
}

static __always_inline __u32 frame_length(hook_context* ctx) {
    return ctx->len;
}

static __always_inline bool frame_load(hook_context* ctx, __u32 offset, void* to, __u64 size) {
    return bpf_skb_load_bytes(ctx, offset, to, size) == 0;
}

static __always_inline __u16 frame_stripped_vlan(const hook_context* ctx) {
    return ctx->vlan_present ? ctx->vlan_tci & VLAN_ID_MASK : 0;
}

static __always_inline __be16 frame_stripped_type(const hook_context* ctx) {
    return ctx->vlan_present ? ctx->vlan_proto : 0;
}

static __always_inline bool frame_is_gso(const hook_context* ctx) {
    return ctx->gso_size != 0;
}

static __always_inline void frame_set_mark(hook_context* ctx, __u32 mark) {
    ctx->mark = mark;
}

#endif

/* The verifier checks a global function once, not once for each path that leads to it. In return such a
 * function must test its pointer arguments for null. */
#define VERIFIED_ONCE __attribute__((noinline))
