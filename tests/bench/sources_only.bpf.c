/* The verdict as it would be if savi had no MAP-E, UDP-Lite or ForCES. */
#define SAVI_HOOK_XDP
#include "../../bpf/verdict.h"

char bench_license[] SEC("license") = "GPL";

VERIFIED_ONCE int drops_after_parsing(hook_context* ctx) {
    const __u32 ifindex = frame_ifindex(ctx);
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
    if (!port) return false;
    struct packet packet = {.ifindex = ifindex};
    const enum savi_reason reason = judge_source(ctx, port, &packet, xdp_parse(ctx, &packet, port->pvid));
    return reason && PER_HOOK(refuse)(ctx, port, &packet, reason);
}

SEC("xdp.frags")
int sources_only(struct xdp_md* ctx) {
    const enum fast_path_verdict fast = judge_on_fast_path(ctx);
    const bool drop = fast == FAST_PATH_UNDECIDED ? drops_after_parsing(ctx) : fast == FAST_PATH_DROP;
    return drop ? XDP_DROP : XDP_PASS;
}
