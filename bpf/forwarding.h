/* The setting `forwarding`: which foreign sources a router, a VPN gateway or a load balancer may send from.
 */
#pragma once

#include <linux/in.h>

#include "port_cache.h"
#include "subscribers.h"

/* Not unspecified, loopback, IPv4-mapped, link-local, multicast or broadcast. */
static __always_inline bool is_routable(const struct savi_ip* address, enum savi_family family) {
    const __u8* octets = address->octets;
    const __u32* words = (const __u32*)address;
    if (family == SAVI_IPV6)
        return (words[0] | words[1]) != 0 && octets[0] != 0xff && !is_link_local(address);
    return octets[0] != 0 && octets[0] != 127 && octets[0] < 224 && (octets[0] != 169 || octets[1] != 254);
}

static __always_inline const struct savi_forwarding_rule* find_forwarding_rule(struct savi_link link,
                                                                               const struct savi_ip* source,
                                                                               enum savi_family family) {
    if (!is_routable(source, family)) return NULL;
    const struct savi_prefix_key key = {SAVI_PREFIX_KEY_BITS + (family == SAVI_IPV4 ? 32 : 128), link.bridge,
                                        link.vlan, family, *source};
    return bpf_map_lookup_elem(&forwarding, &key);
}

/* For an untagged frame from the cached MAC, which is the port's for as long as an address is bound to it. */
static __always_inline bool cache_forwards(const struct savi_port_cache* cache, const struct savi_ip* source,
                                           enum savi_family family) {
    if (!(cache->ipv4_bound[0] | cache->ipv4_bound[1] | cache->ipv6_bound[0] | cache->ipv6_bound[1]))
        return false;
    const struct savi_forwarding_rule* rule =
        find_forwarding_rule((struct savi_link){cache->link, {cache->bridge_vlan, 0}}, source, family);
    return rule && rule->open;
}

/* A guest with a NIC on another link may forward for the guests there. */
VERIFIED_ONCE int PER_HOOK(may_forward)(const struct savi_port* port, const struct savi_ip* source,
                                        const struct savi_vlan* vlan, enum savi_family family) {
    if (!port || !source || !vlan) return false;
    const struct savi_forwarding_rule* rule =
        find_forwarding_rule((struct savi_link){port->link, link_vlan_of(port, vlan)}, source, family);
    if (!rule) return false;
    const struct savi_link* theirs = &rule->guests_link;
    for (int i = 0; i < SAVI_OTHER_LINKS && theirs->bridge; i++) {
        const struct savi_link* own = &port->other_links[i];
        if (own->bridge == theirs->bridge && own->vlan.outer == theirs->vlan.outer &&
            own->vlan.inner == theirs->vlan.inner)
            return true;
    }
    return rule->open;
}

/* ARP, ND and multicast membership are never routed. */
static __always_inline bool is_forwarded(const struct savi_port* port, const struct packet* packet) {
    return port->forwarding && (packet->kind == KIND_DATA || packet->kind == KIND_DHCP_CLIENT) &&
           packet->protocol != IPPROTO_IGMP &&
           PER_HOOK(may_forward)(port, &packet->source, &packet->vlan, packet->family);
}
