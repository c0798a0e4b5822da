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

SEC("tc")
int savi_tc(struct __sk_buff* ctx) {
    take_mark(ctx, SAVI_MARK_REPLAY);
    return must_drop(ctx) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

/* Runs behind savi_xdp, and judges what that could not: a replayed frame, or one whose tag it may have
 * missed. */
SEC("tc")
int savi_after_xdp(struct __sk_buff* ctx) {
    if (!take_mark(ctx, SAVI_MARK_REPLAY)) {
        if (!frame_stripped_vlan(ctx)) return TC_ACT_UNSPEC;
        const __u32 ifindex = frame_ifindex(ctx);
        const struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
        if (!port || !port->hidden_tags) return TC_ACT_UNSPEC;
    }
    return must_drop(ctx) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

/* Egress of a bridge member. */
SEC("tc")
int savi_to_port(struct __sk_buff* ctx) {
    if (ctx->mark == SAVI_MARK_REPLAY) return (int)bpf_redirect(ctx->ifindex, BPF_F_INGRESS);
    if (take_mark(ctx, SAVI_MARK_PROBE)) return TC_ACT_UNSPEC;
    return is_dad_for_others(ctx) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

/* Egress of a bridge device or a routed port. */
SEC("tc")
int savi_from_host(struct __sk_buff* ctx) {
    if (ctx->mark == SAVI_MARK_REPLAY) return (int)bpf_redirect(ctx->ifindex, BPF_F_INGRESS);
    if (!take_mark(ctx, SAVI_MARK_PROBE)) snoop_host(ctx);
    return TC_ACT_UNSPEC;
}
