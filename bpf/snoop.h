/* Picks the frames that savid learns from. */
#pragma once

#include "copy.h"

/* Only an advertisement to all nodes answers DAD. */
static __always_inline bool is_dad_exchange(const struct packet* packet) {
    return packet->kind == KIND_DAD || (packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT && packet->multicast);
}

/* SEND's probes come from an address of savid, and are answered by unicast. Any neighbour can draw
 * advertisements from a guest, so only these are charged to the budget for answers. */
static __always_inline bool answers_send_probe(const struct savi_port* port, const struct packet* packet) {
    return port->send && packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT && !packet->multicast &&
           is_host_address(SAVI_IPV6, &packet->destination);
}

/* ND from inside the perimeter: from a port that does not validate, or from this host. */
static __always_inline void snoop_inner_nd(hook_context* ctx, struct savi_port* port,
                                           const struct packet* packet, bool from_host) {
    const bool from_router = packet->kind == KIND_ROUTER_ADVERTISEMENT && (from_host || port->ipv6.trust);
    const bool nd = from_router || is_dad_exchange(packet) || packet->kind == KIND_MLD_QUERY;
    if (!(nd && port->self_assigned) && !((nd || packet->answers_probe) && port->leasequery)) return;
    if (spend(&port->due_ns[SAVI_BUDGET_ND], TRUSTED_INTERVAL_NS, SECOND_NS))
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_ND, SAVI_PASS, from_host);
    else
        COUNT_LOSS(rate_limited);
}

/* Copies what a guest sent. Returns false for a request over the port's rate. That must not go on: its
 * answers would come back by a trusted port, and crowd out the answers to everyone else. */
static __always_inline bool snoop_guest(hook_context* ctx, struct savi_port* port,
                                        const struct savi_attributes* attributes,
                                        const struct packet* packet) {
    const bool dhcp = (packet->kind == KIND_DHCP_CLIENT || packet->from_dhcp_client) && !attributes->trust;
    const bool answer = answers_send_probe(port, packet);
    const bool nd = port->self_assigned && attributes->validating && (is_dad_exchange(packet) || answer);
    if (!dhcp && !nd) return true;
    enum savi_budget budget = answer ? SAVI_BUDGET_ANSWER : SAVI_BUDGET_DEFENCE;
    if (packet->kind == KIND_DAD) budget = SAVI_BUDGET_ND;
    if (dhcp ? within_dhcp_rate(port) : within_rate(port, budget)) {
        if (nd || (packet->kind == KIND_DHCP_CLIENT && attributes->dhcp_snooping))
            PER_HOOK(copy)(ctx, packet, dhcp ? SAVI_COPY_DHCP_CLIENT : SAVI_COPY_ND, SAVI_PASS, false);
        return true;
    }
    COUNT_LOSS(rate_limited);
    return packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT; /* an owner may always defend its address */
}

/* A MAP-E customer edge learns its rules from its own DHCPv6 exchange. */
static __always_inline void snoop_host_dhcp(hook_context* ctx, struct savi_port* port,
                                            const struct packet* packet, enum packet_kind kind) {
    if (port->map_e_dhcp && packet->family == SAVI_IPV6 && packet->kind == kind &&
        (kind == KIND_DHCP_CLIENT || within_dhcp_rate(port)))
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_HOST_DHCP, SAVI_PASS, kind == KIND_DHCP_CLIENT);
}
