/* Recognises the frames by which hosts and savid ask who has an address. */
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

/* Any neighbour can draw advertisements from a guest, so only these are charged to the budget for answers. */
static __always_inline bool answers_probe(const struct savi_port* port, const struct packet* packet) {
    return answers_arp_probe(packet) || is_for_prober(packet) || answers_send_probe(port, packet);
}
