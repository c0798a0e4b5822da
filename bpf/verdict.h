/* The verdict on a frame that enters by a port: the same for XDP and tc. */
#pragma once

#include "drop.h"
#include "forces.h"
#include "map_e_quick.h"
#include "parse.h"
#include "quick.h"
#include "snoop.h"
#include "udplite.h"
#include "validate.h"

/* A port that does not validate must still not hide a DHCP server behind headers (RFC 7610). */
static __always_inline bool flaw_matters(const struct savi_attributes* attributes, enum savi_reason flaw) {
    return attributes->validating ||
           (flaw != SAVI_MALFORMED && !attributes->trust && !attributes->dhcp_trust);
}

static __always_inline enum savi_reason judge_source(hook_context* ctx, struct savi_port* port,
                                                     const struct packet* packet, enum savi_reason flaw) {
    if (packet->family == SAVI_NOT_IP)
        return flaw_matters(&port->ipv4, flaw) || flaw_matters(&port->ipv6, flaw) ? flaw : SAVI_PASS;
    const struct savi_attributes* attributes = packet->family == SAVI_IPV4 ? &port->ipv4 : &port->ipv6;
    if (flaw) return flaw_matters(attributes, flaw) ? flaw : SAVI_PASS;

    if (packet->kind == KIND_DHCP_SERVER) {
        if (!attributes->trust && !attributes->dhcp_trust) return SAVI_ROGUE_DHCP_SERVER;
        /* A reply to a relay may be about another link. But so comes the answer to a DHCPv4 leasequery. */
        if (packet->to_dhcp_client ||
            (port->leasequery && is_host_address(packet->family, &packet->destination)))
            PER_HOOK(copy)(ctx, packet, SAVI_COPY_DHCP_SERVER, SAVI_PASS, false);
        return SAVI_PASS;
    }

    enum savi_reason reason = SAVI_PASS;
    if (attributes->validating)
        reason = PER_HOOK(validate)(port, packet);
    else
        snoop_inner_nd(ctx, port, packet, false);
    /* In monitor mode an unbound guest's renewal reaches the server, and so restores its binding. */
    const bool goes_on = !reason || (port->monitor && packet->kind == KIND_DHCP_CLIENT);
    if (goes_on && !snoop_guest(ctx, port, attributes, packet)) return SAVI_RATE_LIMIT;
    return reason;
}

/* The checks that follow SAVI. A frame that SAVI refuses meets none of them, in monitor mode either. */
static __always_inline enum savi_reason judge_payload(hook_context* ctx, struct savi_port* port,
                                                      const struct packet* packet, enum savi_reason flaw) {
    if (port->map_e) {
        const enum savi_reason reason = PER_HOOK(check_map_e)(ctx, packet, flaw);
        if (reason) return reason;
    }
    if (flaw) return SAVI_PASS;
    snoop_host_dhcp(ctx, port, packet, KIND_DHCP_SERVER);
    if (port->forces && packet->protocol == IPPROTO_SCTP) PER_HOOK(observe_forces)(ctx, port, packet);
    if (port->udplite && packet->protocol == IPPROTO_UDPLITE)
        return PER_HOOK(check_udplite)(ctx, port, packet);
    return SAVI_PASS;
}

/* source_only is for a frame that the other hook has judged, but without seeing its VLAN tag. */
VERIFIED_ONCE int PER_HOOK(full_verdict_drops)(hook_context* ctx, bool source_only) {
    const __u32 ifindex = frame_ifindex(ctx);
    struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
    if (!port) return false;
    struct packet packet = {};
    const enum savi_reason flaw = PER_HOOK(parse)(ctx, &packet, port->pvid);
    enum savi_reason reason = port->savi ? judge_source(ctx, port, &packet, flaw) : SAVI_PASS;
    if (!reason && !source_only) reason = judge_payload(ctx, port, &packet, flaw);
    return reason && refuse(ctx, port, &packet, reason);
}

static __always_inline bool must_drop(hook_context* ctx, bool source_only) {
    const enum quick_verdict quick = judge_quickly(ctx);
    if (quick != QUICK_UNDECIDED) return quick == QUICK_DROP;
    return !PER_HOOK(tunnel_passes_quickly)(ctx) && PER_HOOK(full_verdict_drops)(ctx, source_only);
}
