/* The XDP entry point. */
#define SAVI_HOOK_XDP
#include "verdict.h"

SEC("xdp.frags")
int savi_xdp(struct xdp_md* ctx) {
    return must_drop(ctx, ARRIVAL_WIRE) ? XDP_DROP : XDP_PASS;
}
