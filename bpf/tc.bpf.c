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

/* Whether savid is reinjecting the frame into this interface. One comparison, since every frame takes it. */
static __always_inline bool is_sent_inward(const struct __sk_buff* ctx) {
    _Static_assert(SAVI_MARK_SCREENED == SAVI_MARK_REPLAY + 1 && SAVI_MARK_FOR_HOST == SAVI_MARK_REPLAY + 2,
                   "these marks are a range");
    return ctx->mark - SAVI_MARK_REPLAY <= SAVI_MARK_FOR_HOST - SAVI_MARK_REPLAY;
}

/* Those, and the two marks of reversed ports. */
static __always_inline bool has_own_mark(const struct __sk_buff* ctx) {
    _Static_assert(SAVI_MARK_FROM_GUEST == SAVI_MARK_FOR_HOST + 2, "these marks are a range");
    return ctx->mark - SAVI_MARK_REPLAY <= SAVI_MARK_FROM_GUEST - SAVI_MARK_REPLAY;
}

static __always_inline int judge_reinjected(struct __sk_buff* ctx, __u32 port) {
    enum arrival arrival = ARRIVAL_REPLAY;
    if (ctx->mark == SAVI_MARK_SCREENED) arrival = ARRIVAL_SCREENED;
    if (ctx->mark == SAVI_MARK_FOR_HOST) arrival = ARRIVAL_FROM_SAVID;
    ctx->mark = 0;
    return tc_full_verdict_drops(ctx, port, arrival) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

static __always_inline int follow_mark(struct __sk_buff* ctx) {
    if (take_mark(ctx, SAVI_MARK_FROM_GUEST)) return TC_ACT_UNSPEC;
    if (ctx->mark != SAVI_MARK_TO_GUEST) return judge_reinjected(ctx, ctx->ifindex);
    ctx->mark = SAVI_MARK_PROBE;
    return (int)bpf_redirect(ctx->ifindex, BPF_F_INGRESS);
}

/* Where the guest's frames pass: at ingress, or on a reversed port at egress. */
SEC("tc")
int savi_tc(struct __sk_buff* ctx) {
    if (__builtin_expect(has_own_mark(ctx), false)) return follow_mark(ctx);
    return must_drop(ctx, ARRIVAL_WIRE) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

/* Runs behind savi_xdp, and judges what that could not: a replayed frame, or one whose tag it may have
 * missed. */
SEC("tc")
int savi_after_xdp(struct __sk_buff* ctx) {
    if (is_sent_inward(ctx)) return judge_reinjected(ctx, ctx->ifindex);
    if (!frame_stripped_vlan(ctx)) return TC_ACT_UNSPEC;
    const __u32 ifindex = frame_ifindex(ctx);
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
    if (!port || !port->hidden_tags) return TC_ACT_UNSPEC;
    return must_drop(ctx, ARRIVAL_AFTER_XDP) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

static __always_inline int leave(struct __sk_buff* ctx, bool from_host) {
    if (is_sent_inward(ctx)) return (int)bpf_redirect(ctx->ifindex, BPF_F_INGRESS);
    if (must_not_reach_guest(ctx)) return TC_ACT_SHOT;
    if (take_mark(ctx, SAVI_MARK_PROBE) || is_plain_data(ctx)) return TC_ACT_UNSPEC;
    return must_not_leave(ctx, from_host) ? TC_ACT_SHOT : TC_ACT_UNSPEC;
}

/* Where frames for a member's guest pass. */
SEC("tc")
int savi_to_port(struct __sk_buff* ctx) {
    return leave(ctx, false);
}

static __always_inline bool is_sent_via_bridge(const struct __sk_buff* ctx) {
    return (ctx->mark & ~SAVI_MARK_JUDGE_AT_BRIDGE) - (SAVI_MARK_REPLAY | SAVI_MARK_VIA_BRIDGE) <=
           SAVI_MARK_FOR_HOST - SAVI_MARK_REPLAY;
}

/* A redirected frame bypasses native XDP, so without a tc filter on the port it is judged here. */
static __always_inline int turn_into_member(struct __sk_buff* ctx) {
    const __u32 member = ctx->priority;
    const bool judge_here = ctx->mark & SAVI_MARK_JUDGE_AT_BRIDGE;
    ctx->priority = 0;
    ctx->mark &= ~(SAVI_MARK_VIA_BRIDGE | SAVI_MARK_JUDGE_AT_BRIDGE);
    if (judge_here && judge_reinjected(ctx, member) == TC_ACT_SHOT) return TC_ACT_SHOT;
    return (int)bpf_redirect(member, BPF_F_INGRESS);
}

/* Egress of any other interface. */
SEC("tc")
int savi_from_host(struct __sk_buff* ctx) {
    if (take_mark(ctx, SAVI_MARK_FROM_GUEST)) return TC_ACT_UNSPEC;
    return is_sent_via_bridge(ctx) ? turn_into_member(ctx) : leave(ctx, true);
}
