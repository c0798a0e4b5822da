/* The settings that cut a port off: quarantine, block_ipv4 and block_ipv6. */
#pragma once

#include "ethernet.h"
#include "port_cache.h"

static __always_inline enum savi_reason judge_blocks(const struct savi_port* port, __be16 ethertype) {
    if (port->quarantine) return SAVI_QUARANTINE;
    const bool ipv4 = ethertype == bpf_htons(ETH_P_IP) || ethertype == bpf_htons(ETH_P_ARP);
    return (ipv4 ? port->block_ipv4 : port->block_ipv6 && ethertype == bpf_htons(ETH_P_IPV6))
               ? SAVI_BLOCKED_VERSION
               : SAVI_PASS;
}

/* For a frame on its way out by the port. */
VERIFIED_ONCE int PER_HOOK(is_blocked_outward)(hook_context* ctx) {
    struct packet packet = {.ifindex = frame_ifindex(ctx)};
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &packet.ifindex);
    if (!port || is_monitored(port)) return false;
    PER_HOOK(parse_ethernet)(ctx, &packet);
    return judge_blocks(port, packet.ethertype) != SAVI_PASS;
}

static __always_inline bool must_not_reach_guest(hook_context* ctx) {
    const struct savi_port_cache* slot = slot_of(frame_ifindex(ctx));
    return slot && __builtin_expect(slot->blocked, 0) && PER_HOOK(is_blocked_outward)(ctx);
}
