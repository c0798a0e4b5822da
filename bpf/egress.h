/* What tc does with frames that leave. */
#pragma once

#include "forces.h"
#include "parse.h"
#include "quick.h"
#include "snoop.h"
#include "udplite.h"

#define LEASE_DAD_NS (3 * SECOND_NS)

/* The host is trusted. A DHCP server or router on it answers through no port. */
static __always_inline void snoop_host(hook_context* ctx, struct savi_port* port,
                                       const struct packet* packet) {
    if (packet->to_dhcp_client)
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_DHCP_SERVER, SAVI_PASS, true);
    else
        snoop_inner_nd(ctx, port, packet, true);
}

/* RFC 6620 section 3.2.3: of the validating ports, only the one that holds an address sees DAD for it.
 * Any other guest could otherwise claim each address as it is being configured. */
static __always_inline bool is_dad_for_others(const struct savi_port* port, const struct packet* packet) {
    if (packet->kind != KIND_DAD || !packet->multicast || !port->self_assigned || !port->ipv6.validating ||
        port->monitor)
        return false;
    const struct savi_binding* binding = find_address(packet, &packet->target);
    if (!binding) return !find_prefix(packet, &packet->target);
    /* Every guest has heard the request for a new lease, and one DAD would make its client decline it. */
    return binding->method == SAVI_DHCP && bpf_ktime_get_boot_ns() - binding->created_ns < LEASE_DAD_NS;
}

VERIFIED_ONCE int must_not_leave(hook_context* ctx, bool from_host) {
    const __u32 ifindex = frame_ifindex(ctx);
    struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
    struct packet packet = {};
    if (!port || PER_HOOK(parse)(ctx, &packet, port->pvid)) return false;

    if (port->forces && packet.protocol == IPPROTO_SCTP) PER_HOOK(observe_forces)(ctx, port, &packet);
    if (port->udplite && packet.protocol == IPPROTO_UDPLITE)
        PER_HOOK(count_udplite_out)(ctx, port, &packet, ctx->ingress_ifindex == 0);
    if (ctx->ingress_ifindex == 0) snoop_host_dhcp(ctx, port, &packet, KIND_DHCP_CLIENT);
    if (from_host) snoop_host(ctx, port, &packet);
    return !from_host && is_dad_for_others(port, &packet);
}
