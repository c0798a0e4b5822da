/* RFC 7513 section 8: what a validating port may send. */
#pragma once

#include "forwarding.h"
#include "probes.h"

/* Whether it is a router's, this host's, or bound or declared for a guest. */
VERIFIED_ONCE int PER_HOOK(is_link_local_taken)(const struct savi_port* port, const struct packet* packet,
                                                const struct savi_ip* address) {
    if (!port || !packet || !address) return true;
    const struct savi_key6 key = {port->link, link_vlan_of(port, &packet->vlan), *address};
    return PER_HOOK(excluded_length)(&key, SAVI_IPV6) == 128 || is_host_address(SAVI_IPV6, address);
}

/* Without first-come binding, link-local addresses have no known owner (section 8.1), so the frame's source
 * MAC may use any. */
static __always_inline enum ownership owner_check(const struct savi_port* port, const struct packet* packet,
                                                  const struct savi_ip* address, const struct savi_mac* mac) {
    const enum ownership found = PER_HOOK(ownership)(packet, address, mac);
    /* VRRP's advertisements come from the virtual MAC and the router's own address. */
    if (found == BOUND_TO_OTHER_MAC && port->vrrp && is_vrrp_mac(mac) && same_mac(mac, &packet->source_mac))
        return OWNED;
    if (found == OWNED || packet->family != SAVI_IPV6 || port->self_assigned || !is_link_local(address) ||
        is_probe_address(address) || PER_HOOK(is_link_local_taken)(port, packet, address))
        return found;
    return same_mac(mac, &packet->source_mac) ? OWNED : BOUND_TO_OTHER_MAC;
}

static __always_inline enum savi_reason validate_source(const struct savi_port* port,
                                                        const struct packet* packet) {
    const enum ownership found = owner_check(port, packet, &packet->source, &packet->source_mac);
    if (found == OWNED || (found == NOT_BOUND && is_forwarded(port, packet))) return SAVI_PASS;
    /* A VRRP router answers for the virtual MAC from its physical one (RFC 5798 sections 8.1.2 and 8.2.2). */
    if (found == BOUND_TO_OTHER_MAC && is_vrrp_mac(&packet->named_mac) &&
        owner_check(port, packet, &packet->source, &packet->named_mac) == OWNED)
        return SAVI_PASS;
    if (packet->kind == KIND_ARP) return SAVI_ARP_SENDER;
    if (found == TENTATIVE) return SAVI_TENTATIVE_SOURCE;
    return found == NOT_BOUND ? SAVI_UNBOUND_SOURCE : SAVI_WRONG_MAC;
}

/* ARP and ND teach neighbours a pair of address and MAC, which must be a binding of this port. For an ARP
 * reply that is the sender's pair: section 8.2 names the target, which is the asker's on another port. */
static __always_inline enum savi_reason validate_named_pair(const struct savi_port* port,
                                                            const struct packet* packet) {
    if (packet->named_macs_differ) return SAVI_ND_LINK_LAYER;
    if (packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT) {
        const enum ownership found = owner_check(port, packet, &packet->target, &packet->named_mac);
        if (found == OWNED) return SAVI_PASS;
        const bool names_another = !same_mac(&packet->named_mac, &packet->source_mac);
        return found == BOUND_TO_OTHER_MAC && names_another ? SAVI_ND_LINK_LAYER : SAVI_ND_TARGET;
    }
    if (same_mac(&packet->named_mac, &packet->source_mac) ||
        owner_check(port, packet, &packet->source, &packet->named_mac) == OWNED)
        return SAVI_PASS;
    return packet->kind == KIND_ARP ? SAVI_ARP_SENDER : SAVI_ND_LINK_LAYER;
}

/* Whether the frame would draw the traffic of an address that an earlier guest has too. */
VERIFIED_ONCE int PER_HOOK(claims_shared_address)(const struct packet* packet) {
    if (!packet || (packet->kind != KIND_ARP &&
                    (packet->kind < KIND_ROUTER_SOLICITATION || packet->kind > KIND_NEIGHBOUR_ADVERTISEMENT)))
        return false;
    const struct savi_binding* binding = find_address(
        packet, packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT ? &packet->target : &packet->source);
    if (!binding) return false;
    return binding->standby;
}

VERIFIED_ONCE int PER_HOOK(validate)(const struct savi_port* port, const struct packet* packet) {
    if (!port || !packet) return SAVI_MALFORMED;
    if ((packet->kind == KIND_ROUTER_ADVERTISEMENT && port->router_advertisements == SAVI_NO_ADVERTS) ||
        (packet->kind == KIND_REDIRECT && port->router_advertisements != SAVI_ALL_ADVERTS))
        return SAVI_ROGUE_ROUTER;
    if (is_unspecified(&packet->source)) {
        if (!packet->may_be_unspecified) return SAVI_UNSPECIFIED_SOURCE;
        const bool honest = !packet->named_macs_differ && same_mac(&packet->named_mac, &packet->source_mac);
        return honest || packet->kind == KIND_ARP ? SAVI_PASS : SAVI_ND_LINK_LAYER;
    }
    const enum savi_reason reason = validate_source(port, packet) ?: validate_named_pair(port, packet);
    if (reason) return reason;
    return PER_HOOK(claims_shared_address)(packet) ? SAVI_SHARED_ADDRESS : SAVI_PASS;
}
