/* What tc does with frames that leave. */
#pragma once

#include "parse.h"
#include "quick.h"
#include "snoop.h"

/* The host is trusted. A DHCP server or router on it answers through no port. */
static __always_inline void snoop_host(hook_context* ctx) {
    if (is_plain_data(ctx)) return;
    const __u32 ifindex = frame_ifindex(ctx);
    struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
    struct packet packet = {};
    if (!port || PER_HOOK(parse)(ctx, &packet, port->pvid)) return;
    if (packet.kind == KIND_DHCP_SERVER)
        PER_HOOK(copy)(ctx, &packet, SAVI_COPY_DHCP_SERVER, SAVI_PASS, true);
    else
        snoop_inner_nd(ctx, port, &packet, true);
}

/* RFC 6620 section 3.2.3: of the validating ports, only the one that holds an address sees DAD for it.
 * Any other guest could otherwise claim each address as it is being configured. */
static __always_inline bool is_dad_for_others(hook_context* ctx) {
    const void* end;
    const struct ethernet_header* ethernet = first_buffer(ctx, &end);
    if (ethernet && ethernet->destination.octets[0] != 0x33) return false;

    const __u32 ifindex = frame_ifindex(ctx);
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
    if (!port || !port->first_come || !port->ipv6.validating || port->monitor) return false;
    struct packet packet = {};
    if (PER_HOOK(parse)(ctx, &packet, port->pvid) || packet.kind != KIND_DAD) return false;
    return !find_address(&packet, &packet.target) && !find_prefix(&packet, &packet.target);
}
