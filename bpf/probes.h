/* Recognises address probes, of hosts and of savid, and their replies. */
#pragma once

#include <linux/in.h>
#include <linux/in6.h>

#include "maps.h"
#include "packet.h"

/* DAD, or an ARP probe (RFC 5227). A host that hears one while it configures that address gives it up. */
static __always_inline bool is_conflict_check(const struct packet* packet) {
    return packet->kind == KIND_DAD || (packet->kind == KIND_ARP && is_unspecified(&packet->source));
}

/* Whether any savid probes from this IPv6 address. */
static __always_inline bool is_probe_address(const struct savi_ip* address) {
    const __u16* groups = (const __u16*)address;
    return groups[0] == bpf_htons(0xfe80) && (groups[1] | groups[2] | groups[3]) == 0 &&
           groups[4] == bpf_htons(SAVI_PROBE_IPV6_GROUP);
}

/* Another savid asks who has an address. */
static __always_inline bool is_others_probe(const struct packet* packet) {
    if (packet->kind == KIND_ARP)
        return packet->arp_request && *(const __be32*)&packet->source == bpf_htonl(SAVI_PROBE_IPV4);
    return packet->kind == KIND_NEIGHBOUR_SOLICITATION && is_probe_address(&packet->source);
}

/* An answer to this savid's probe, or the solicitation that a host sends before it can answer. */
static __always_inline bool is_for_prober(const struct packet* packet) {
    if (packet->family != SAVI_IPV6 || packet->protocol != IPPROTO_ICMPV6) return false;
    const struct savi_ip* to =
        packet->kind == KIND_NEIGHBOUR_SOLICITATION ? &packet->target : &packet->destination;
    return is_probe_address(to) && is_host_address(SAVI_IPV6, to);
}

static __always_inline bool answers_arp_probe(const struct packet* packet) {
    const __be32 target = *(const __be32*)&packet->target;
    return packet->kind == KIND_ARP && !packet->arp_request &&
           (!target || target == bpf_htonl(SAVI_PROBE_IPV4));
}

/* SEND's probes come from a CGA of savid. */
static __always_inline bool answers_send_probe(const struct savi_port* port, const struct packet* packet) {
    return port->send && packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT && !packet->multicast &&
           is_host_address(SAVI_IPV6, &packet->destination);
}

/* Whether it may answer a probe that savid has just sent by this port. No flood of other frames hides those.
 */
VERIFIED_ONCE int PER_HOOK(is_awaited)(const struct packet* packet) {
    if (!packet || (packet->kind != KIND_ARP && packet->kind != KIND_NEIGHBOUR_ADVERTISEMENT)) return false;
    const struct savi_key6 key = {packet->ifindex, packet->vlan,
                                  packet->kind == KIND_ARP ? packet->source : packet->target};
    __u32* left = bpf_map_lookup_elem(&probed, &key);
    if (!left || !*left) return false;
    --*left;
    return true;
}

/* Only these use the bucket for probe replies, since any neighbour can make a guest send advertisements. */
static __always_inline bool answers_probe(const struct savi_port* port, const struct packet* packet) {
    return answers_arp_probe(packet) || is_for_prober(packet) || answers_send_probe(port, packet);
}
