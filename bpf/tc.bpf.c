/* The tc entry points. A pass is TC_ACT_UNSPEC, so that later filters run. */
#include <linux/pkt_cls.h>

#include "egress.h"
#include "verdict.h"

char savi_license[] SEC("license") = "GPL";

static __always_inline bool take_mark(struct __sk_buff* ctx, __u32 mark) {
    if (ctx->mark != mark) return false;
    ctx->mark = 0;
    return true;
}

static __always_inline enum arrival take_arrival(struct __sk_buff* ctx) {
    if (!ctx->mark) return ARRIVAL_WIRE;
    if (take_mark(ctx, SAVI_MARK_REPLAY)) return ARRIVAL_REPLAY;
    if (take_mark(ctx, SAVI_MARK_FOR_HOST)) return ARRIVAL_FROM_SAVID;
    return take_mark(ctx, SAVI_MARK_SCREENED) ? ARRIVAL_SCREENED : ARRIVAL_WIRE;
}

SEC("tc")
int savi_tc(struct __sk_buff* ctx) {
    return must_drop(ctx, take_arrival(ctx)) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

/* Runs behind savi_xdp, and judges what that could not: a replayed frame, or one whose tag it may have
 * missed. */
SEC("tc")
int savi_after_xdp(struct __sk_buff* ctx) {
    enum arrival arrival = take_arrival(ctx);
    if (arrival == ARRIVAL_WIRE) {
        if (!frame_stripped_vlan(ctx)) return TC_ACT_UNSPEC;
        const __u32 ifindex = frame_ifindex(ctx);
        const struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
        if (!port || !port->hidden_tags) return TC_ACT_UNSPEC;
        arrival = ARRIVAL_AFTER_XDP;
    }
    return must_drop(ctx, arrival) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

static __always_inline int leave(struct __sk_buff* ctx, bool from_host) {
    if (ctx->mark == SAVI_MARK_REPLAY || ctx->mark == SAVI_MARK_SCREENED || ctx->mark == SAVI_MARK_FOR_HOST)
        return (int)bpf_redirect(ctx->ifindex, BPF_F_INGRESS);
    if (take_mark(ctx, SAVI_MARK_PROBE) || is_plain_data(ctx)) return TC_ACT_UNSPEC;
    return must_not_leave(ctx, from_host) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

/* Egress of a bridge member. */
SEC("tc")
int savi_to_port(struct __sk_buff* ctx) {
    return leave(ctx, false);
}

/* Egress of any other interface. */
SEC("tc")
int savi_from_host(struct __sk_buff* ctx) {
    return leave(ctx, true);
}
