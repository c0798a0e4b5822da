/* The egress checks, on tc. */
#pragma once

#include "fast_path.h"
#include "forces.h"
#include "parse.h"
#include "snoop.h"
#include "udplite.h"

/* Replies of a DHCP server or router on this host enter by no port, so they are snooped on egress. A
 * forwarded frame has only the trust of its ingress interface. */
static __always_inline void snoop_host(hook_context* ctx, const struct savi_port* port,
                                       const struct packet* packet) {
    const __u32 entry = ctx->ingress_ifindex;
    const struct savi_port* way_in = entry ? bpf_map_lookup_elem(&ports, &entry) : NULL;
    bool trusted = entry == 0;
    if (way_in && way_in->savi) {
        const struct savi_attributes* attributes =
            packet->family == SAVI_IPV4 ? &way_in->ipv4 : &way_in->ipv6;
        trusted = attributes->trust || (attributes->dhcp_trust && packet->kind == KIND_DHCP_SERVER);
        if (!trusted) return;
    }
    const __u32 flags = SAVI_FROM_HOST | (trusted ? 0 : SAVI_FORWARDED);
    if (packet->to_dhcp_client ||
        (packet->kind == KIND_DHCP_SERVER && PER_HOOK(is_for_relay)(ctx, port, packet)))
        punt_upstream(ctx, port, packet, SAVI_BUCKET_DHCP, SAVI_PUNT_DHCP_SERVER, flags);
    else
        snoop_upstream(ctx, port, packet, flags);
}

/* DAD and ARP probes from other ports never reach a validating port. A guest could otherwise claim each
 * address as it is being configured (RFC 6620 section 3.2.3), or make its owner give it up. savid probes the
 * owner itself, and replies on its behalf. */
static __always_inline bool is_withheld(const hook_context* ctx, const struct savi_port* port,
                                        const struct packet* packet) {
    const bool is_its_own = !port->is_reversed && ctx->ingress_ifindex == packet->ifindex;
    if (!is_conflict_check(packet) || is_monitored(port) || is_its_own) return false;
    if (packet->family == SAVI_IPV4) return port->ipv4.validating;
    return port->ipv6.validating && (port->self_assigned || !is_link_local(&packet->target));
}

VERIFIED_ONCE int must_not_leave(hook_context* ctx, bool from_host) {
    const __u32 ifindex = frame_ifindex(ctx);
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
    struct packet packet = {.ifindex = ifindex};
    if (!port || PER_HOOK(parse)(ctx, &packet, port->pvid)) return false;

    if (port->forces && packet.protocol == IPPROTO_SCTP) PER_HOOK(observe_forces)(ctx, port, &packet);
    if (port->udplite && packet.protocol == IPPROTO_UDPLITE)
        PER_HOOK(count_udplite_out)(ctx, port, &packet, ctx->ingress_ifindex == 0);
    if (ctx->ingress_ifindex == 0) snoop_host_dhcp(ctx, port, &packet, KIND_DHCP_CLIENT);
    packet.bridge_vlan = bridge_vlan_of(port, packet.first_tag_type, packet.first_tag_id);
    if (from_host) snoop_host(ctx, port, &packet);
    /* A macvlan device on the bridge, in any namespace, is as much inside the perimeter as a trusted port. */
    if (from_host && port->mac_role == SAVI_MACS_UPSTREAM && !port->savi && is_station(&packet.source_mac))
        PER_HOOK(note_upstream_host)(ctx, port, &packet, SAVI_FROM_HOST);
    return !from_host && is_withheld(ctx, port, &packet);
}
