/* The verdict on a frame that enters by a port: the same for XDP and tc. */
#pragma once

#include "adverts.h"
#include "blocks.h"
#include "drop.h"
#include "fast_path.h"
#include "forces.h"
#include "macs.h"
#include "map_e_fast_path.h"
#include "parse.h"
#include "queries.h"
#include "senders.h"
#include "snoop.h"
#include "udplite.h"
#include "validate.h"

/* A port that does not validate must still not hide a DHCP server behind headers (RFC 7610). */
static __always_inline bool flaw_matters(const struct savi_attributes* attributes, enum savi_reason flaw) {
    return attributes->validating ||
           (flaw != SAVI_MALFORMED && !attributes->trust && !attributes->dhcp_trust);
}

static __always_inline enum savi_reason judge_source(hook_context* ctx, const struct savi_port* port,
                                                     struct packet* packet, enum savi_reason flaw) {
    if (packet->family == SAVI_NOT_IP)
        return flaw_matters(&port->ipv4, flaw) || flaw_matters(&port->ipv6, flaw) ? flaw : SAVI_PASS;
    const struct savi_attributes* attributes = packet->family == SAVI_IPV4 ? &port->ipv4 : &port->ipv6;
    if (flaw) return flaw_matters(attributes, flaw) ? flaw : SAVI_PASS;

    if (packet->kind == KIND_DHCP_SERVER) {
        if (!attributes->trust && !attributes->dhcp_trust) return SAVI_ROGUE_DHCP_SERVER;
        /* A reply to a relay matters only for a relay that savid follows, or as a leasequery reply. */
        if (packet->to_dhcp_client || PER_HOOK(is_for_relay)(ctx, port, packet) ||
            (port->leasequery && is_host_address(packet->family, &packet->destination)))
            PER_HOOK(punt)(ctx, packet, SAVI_PUNT_DHCP_SERVER, SAVI_PASS, 0);
        return SAVI_PASS;
    }

    const enum savi_reason refusal = attributes->validating ? PER_HOOK(validate)(port, packet) : SAVI_PASS;
    if ((packet->kind == KIND_DHCP_CLIENT || packet->from_dhcp_client) && !attributes->trust)
        return snoop_dhcp_client(ctx, port, attributes, packet, refusal);
    if (attributes->validating && packet->kind == KIND_ROUTER_ADVERTISEMENT)
        return refusal ?: judge_advertisement(ctx, port, packet);
    if (attributes->validating)
        return refusal ?: judge_query(ctx, port, packet) ?: snoop_guest(ctx, port, packet);
    snoop_upstream(ctx, port, packet, 0);
    return SAVI_PASS;
}

/* The checks after SAVI. A frame that SAVI refuses skips them, in monitor mode too. */
static __always_inline enum savi_reason judge_payload(hook_context* ctx, const struct savi_port* port,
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

VERIFIED_ONCE int PER_HOOK(full_verdict_drops)(hook_context* ctx, __u32 ifindex, enum arrival arrival) {
    struct packet packet = {.ifindex = ifindex, .arrival = arrival};
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &packet.ifindex);
    if (!port || arrival == ARRIVAL_FROM_SAVID) return false;
    const enum savi_reason flaw = PER_HOOK(parse)(ctx, &packet, port->pvid);
    if (port->subscribers && port->savi) PER_HOOK(enter_subscriber)(&packet);
    if (port->is_macvtap) frame_set_mark(ctx, SAVI_MARK_FROM_GUEST);
    enum savi_reason reason = SAVI_PASS;
    if (port->savi) reason = judge_blocks(port, packet.ethertype) ?: judge_link_layer(ctx, port, &packet);
    /* In monitor mode a refused client reaches its server, and so may get a lease. */
    if (reason && is_monitored(port) && packet.kind == KIND_DHCP_CLIENT) {
        PER_HOOK(refuse)(ctx, port, &packet, reason);
        reason = SAVI_PASS;
    }
    if (!reason && port->savi) reason = judge_source(ctx, port, &packet, flaw);
    /* Probe reply, already punted: drop it uncounted, or a host that routes would forward it. */
    if (!reason && port->savi && is_for_prober(&packet)) return true;
    if (!reason && packet.arrival != ARRIVAL_AFTER_XDP) reason = judge_payload(ctx, port, &packet, flaw);
    if (REASON_IS(reason, IF_MAP_E) || REASON_IS(reason, IF_UDPLITE))
        packet.sender_is_noisy = !PER_HOOK(count_for_sender)(
            port, &packet, REASON_IS(reason, IF_MAP_E) ? SAVI_CHECK_MAP_E : SAVI_CHECK_UDPLITE, reason);
    return reason && PER_HOOK(refuse)(ctx, port, &packet, reason);
}

static __always_inline bool must_drop(hook_context* ctx, enum arrival arrival) {
    const enum fast_path_verdict fast = judge_on_fast_path(ctx);
    if (fast != FAST_PATH_UNDECIDED) return fast == FAST_PATH_DROP;
    return !PER_HOOK(tunnel_passes_fast_path)(ctx) &&
           PER_HOOK(full_verdict_drops)(ctx, frame_ifindex(ctx), arrival);
}
