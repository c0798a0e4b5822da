/* Finds the network header behind VLAN tags and LLC/SNAP. */
#pragma once

#include <linux/if_ether.h>

#include "packet.h"

enum { MAX_ENCAPSULATIONS = 4, JUMBO_LLC_TYPE = 0x8870 };

struct ethernet_header {
    struct savi_mac destination;
    struct savi_mac source;
    __be16 type;
};

struct vlan_tag {
    __be16 control;
    __be16 type;
};

struct snap_header {
    __u8 dsap, ssap, control;
    __u8 organisation[3];
    __be16 type;
};

static __always_inline bool is_vlan_type(__be16 type) {
    return type == bpf_htons(ETH_P_8021Q) || type == bpf_htons(ETH_P_8021AD) ||
           type == bpf_htons(ETH_P_QINQ1) || type == bpf_htons(ETH_P_QINQ2) || type == bpf_htons(ETH_P_QINQ3);
}

/* RFC 1042 and IEEE 802.1H are the two forms of SNAP that carry an Ethernet type. */
static __always_inline bool carries_ethertype(const struct snap_header* snap) {
    return (snap->dsap & 0xfe) == 0xaa && (snap->ssap & 0xfe) == 0xaa && snap->organisation[0] == 0 &&
           snap->organisation[1] == 0 && (snap->organisation[2] == 0 || snap->organisation[2] == 0xf8);
}

/* The groups of 802.1D, of provider bridges and of Cisco's per-VLAN spanning tree. */
static __always_inline bool is_spanning_tree_group(const struct savi_mac* mac) {
    const __u16* words = (const __u16*)mac;
    if (words[0] == bpf_htons(0x0180) && words[1] == bpf_htons(0xc200))
        return words[2] == 0 || words[2] == bpf_htons(0x0008);
    return words[0] == bpf_htons(0x0100) && words[1] == bpf_htons(0x0ccc) && words[2] == bpf_htons(0xcccd);
}

/* Receivers look through priority tags (VLAN 0), so those do not make another link. */
static __always_inline bool add_vlan(struct savi_vlan* vlan, __u16 id) {
    if (id == 0) return true;
    if (vlan->inner) return false;
    if (vlan->outer)
        vlan->inner = id;
    else
        vlan->outer = id;
    return true;
}

VERIFIED_ONCE int PER_HOOK(parse_ethernet)(hook_context* ctx, struct packet* packet) {
    struct ethernet_header ethernet;
    if (!packet || !frame_load(ctx, 0, &ethernet, sizeof(ethernet))) return SAVI_MALFORMED;
    packet->source_mac = ethernet.source;
    packet->named_mac = ethernet.source;
    packet->multicast = ethernet.destination.octets[0] & 1;
    packet->first_tag_type = frame_stripped_type(ctx);
    packet->first_tag_id = packet->vlan.outer = frame_stripped_vlan(ctx);

    __be16 type = ethernet.type;
    __u32 offset = sizeof(ethernet);
    for (int depth = 0; depth <= MAX_ENCAPSULATIONS; depth++) {
        struct vlan_tag tag;
        struct snap_header snap;
        if (is_vlan_type(type)) {
            if (!frame_load(ctx, offset, &tag, sizeof(tag))) return SAVI_MALFORMED;
            if (depth == 0 && !packet->first_tag_type) {
                packet->first_tag_type = type;
                packet->first_tag_id = bpf_ntohs(tag.control) & VLAN_ID_MASK;
            }
            if (!add_vlan(&packet->vlan, bpf_ntohs(tag.control) & VLAN_ID_MASK)) return SAVI_TOO_DEEP;
            type = tag.type;
            offset += sizeof(tag);
        } else if (bpf_ntohs(type) < ETH_P_802_3_MIN && frame_load(ctx, offset, &snap, sizeof(snap)) &&
                   carries_ethertype(&snap)) {
            type = snap.type;
            offset += sizeof(snap);
        } else {
            packet->ethertype = type;
            packet->bpdu = (bpf_ntohs(type) < ETH_P_802_3_MIN || type == bpf_htons(JUMBO_LLC_TYPE)) &&
                           is_spanning_tree_group(&ethernet.destination);
            packet->network_offset = offset;
            return SAVI_PASS;
        }
    }
    return SAVI_TOO_DEEP;
}
