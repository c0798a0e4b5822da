/* ARP for IPv4 over Ethernet. */
#pragma once

#include <linux/if_ether.h>

#include "packet.h"

enum { ARP_ETHERNET = 1, ARP_IEEE802 = 6, ARP_REQUEST = 1 };

struct arp_message {
    __be16 hardware;
    __be16 protocol;
    __u8 hardware_size;
    __u8 protocol_size;
    __be16 operation;
    struct savi_mac sender_mac;
    __u8 sender[4];
    struct savi_mac target_mac;
    __u8 target[4];
};

static __always_inline bool is_for_ipv4_over_ethernet(const struct arp_message* arp) {
    return (arp->hardware == bpf_htons(ARP_ETHERNET) || arp->hardware == bpf_htons(ARP_IEEE802)) &&
           arp->protocol == bpf_htons(ETH_P_IP) && arp->hardware_size == sizeof(arp->sender_mac) &&
           arp->protocol_size == sizeof(arp->sender);
}

static __always_inline enum savi_reason parse_arp(hook_context* ctx, struct packet* packet) {
    struct arp_message arp;
    if (!frame_load(ctx, packet->network_offset, &arp, sizeof(arp)) || !is_for_ipv4_over_ethernet(&arp))
        return SAVI_MALFORMED;

    packet->kind = KIND_ARP;
    packet->named_mac = arp.sender_mac;
    __builtin_memcpy(&packet->source, arp.sender, sizeof(arp.sender));
    __builtin_memcpy(&packet->target, arp.target, sizeof(arp.target));
    packet->arp_request = arp.operation == bpf_htons(ARP_REQUEST);
    packet->may_be_unspecified = packet->arp_request; /* a probe, RFC 5227 */
    return SAVI_PASS;
}
