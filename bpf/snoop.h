/* Picks the frames that savid learns from. */
#pragma once

#include "copy.h"
#include "dhcp_client.h"
#include "probes.h"

static __always_inline bool is_announcement(const struct packet* packet) {
    return packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT && packet->multicast;
}

/* Copies a frame from inside the perimeter, at a rate that no honest link reaches. What leaves this host is
 * not charged to the port, whose own guest could have spent the budget. */
static __always_inline void copy_upstream(hook_context* ctx, struct savi_port* port,
                                          const struct packet* packet, enum savi_budget budget,
                                          enum savi_copy_kind kind, __u32 flags) {
    __u64* due_ns = flags & SAVI_FORWARDED ? shared_due_ns(SHARED_BUDGET_FORWARDED) : &port->due_ns[budget];
    if (flags == SAVI_FROM_HOST || (due_ns && spend(due_ns, TRUSTED_INTERVAL_NS, SECOND_NS)))
        PER_HOOK(copy)(ctx, packet, kind, SAVI_PASS, flags);
    else
        COUNT_LOSS(rate_limited);
}

/* ND, ARP and the later parts of a long reply, from a port that does not validate or from this host. */
static __always_inline void snoop_upstream(hook_context* ctx, struct savi_port* port,
                                           const struct packet* packet, __u32 flags) {
    if (!port->probes) return;
    const bool for_prefixes = port->self_assigned || port->leasequery;
    const bool others_probe =
        packet->kind == KIND_NEIGHBOUR_SOLICITATION && is_probe_address(&packet->source);
    if (answers_probe(port, packet))
        copy_upstream(ctx, port, packet, SAVI_BUDGET_ANSWER, SAVI_COPY_ND, flags);
    else if (packet->fragment_offset && packet->family == SAVI_IPV6 && packet->protocol == IPPROTO_UDP &&
             is_link_local(&packet->source) && is_link_local(&packet->destination))
        copy_upstream(ctx, port, packet, SAVI_BUDGET_CLAIM, SAVI_COPY_FRAGMENT, flags);
    else if (is_conflict_check(packet) || is_announcement(packet) || others_probe ||
             (for_prefixes && (packet->kind == KIND_ROUTER_ADVERTISEMENT || packet->kind == KIND_MLD_QUERY)))
        copy_upstream(ctx, port, packet, SAVI_BUDGET_ND, SAVI_COPY_ND, flags);
}

static __always_inline enum savi_reason over_rate(void) {
    COUNT_LOSS(rate_limited);
    return SAVI_RATE_LIMIT;
}

/* ND and ARP from a validating port. A question over the port's rate must not go on: its answers would come
 * back by a trusted port, and crowd out the answers to everyone else. */
static __always_inline enum savi_reason snoop_guest(hook_context* ctx, struct savi_port* port,
                                                    const struct packet* packet) {
    if (is_conflict_check(packet) || packet->kind == KIND_ROUTER_SOLICITATION) {
        if (!within_rate(port, SAVI_BUDGET_ND)) return over_rate();
        if (is_conflict_check(packet)) PER_HOOK(copy)(ctx, packet, SAVI_COPY_ND, SAVI_PASS, 0);
        return SAVI_PASS;
    }
    const bool answer = answers_probe(port, packet);
    if (!answer && !is_announcement(packet)) return SAVI_PASS;
    if (within_rate(port, answer ? SAVI_BUDGET_ANSWER : SAVI_BUDGET_DEFENCE))
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_ND, SAVI_PASS, 0);
    else
        COUNT_LOSS(rate_limited);
    return SAVI_PASS; /* an owner may always defend its address */
}

/* A client's message, or other UDP from a client's port. `refusal` is the verdict on its source. If the
 * result is a reason and needs_screening is set, savid has the last word. */
static __always_inline enum savi_reason snoop_dhcp_client(hook_context* ctx, struct savi_port* port,
                                                          const struct savi_attributes* attributes,
                                                          struct packet* packet, enum savi_reason refusal) {
    const bool message = packet->kind == KIND_DHCP_CLIENT;
    const bool screened = packet->arrival == ARRIVAL_SCREENED;
    /* A renewal can restore its sender's binding. In monitor mode, so can any message: it reaches the server.
     */
    if (refusal &&
        !(message && (port->monitor || (attributes->dhcp_snooping && refusal != SAVI_UNSPECIFIED_SOURCE &&
                                        sends_from_client_address(ctx, packet)))))
        return refusal;
    if (!screened && !within_dhcp_rate(port)) return refusal ?: over_rate();

    if (message && !screened && !attributes->dhcp_trust) {
        const enum savi_reason flaw = check_client_datagram(ctx, packet);
        if (flaw) return refusal ?: flaw;
        packet->needs_screening =
            refusal || !(packet->family == SAVI_IPV4 ? PER_HOOK(is_plain_dhcp4)(ctx, packet)
                                                     : PER_HOOK(is_plain_dhcp6)(ctx, packet));
        if (packet->needs_screening) return refusal ?: SAVI_DHCP_UNSCREENED;
    }
    packet->needs_screening = refusal != SAVI_PASS;
    if (!refusal && attributes->dhcp_snooping)
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_DHCP_CLIENT, SAVI_PASS, 0);
    return refusal;
}

/* A MAP-E customer edge learns its rules from its own DHCPv6 exchange. */
static __always_inline void snoop_host_dhcp(hook_context* ctx, struct savi_port* port,
                                            const struct packet* packet, enum packet_kind kind) {
    if (port->map_e_dhcp && packet->family == SAVI_IPV6 && packet->kind == kind &&
        (kind == KIND_DHCP_CLIENT || within_dhcp_rate(port)))
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_HOST_DHCP, SAVI_PASS,
                       kind == KIND_DHCP_CLIENT ? SAVI_FROM_HOST : 0);
}
