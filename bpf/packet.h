/* What the parsers find out about a frame. */
#pragma once

#include "hook.h"
#include "savi_types.h"

enum __attribute__((packed)) packet_kind {
    KIND_DATA,
    KIND_ARP,
    KIND_DHCP_CLIENT,
    KIND_DHCP_SERVER,
    KIND_MLD_QUERY,
    KIND_ROUTER_SOLICITATION,
    KIND_NEIGHBOUR_SOLICITATION,
    KIND_DAD,
    KIND_NEIGHBOUR_ADVERTISEMENT,
    KIND_ROUTER_ADVERTISEMENT,
    KIND_REDIRECT,
};

/* How a frame reached the program. */
enum __attribute__((packed)) arrival {
    ARRIVAL_WIRE,
    ARRIVAL_AFTER_XDP, /* XDP has judged it, but without seeing its VLAN tag */
    ARRIVAL_REPLAY,    /* savid has held it until its source was bound */
    ARRIVAL_SCREENED,  /* savid has held it, screened it, and found that it may pass */
    ARRIVAL_FROM_SAVID,
};

struct packet {
    struct savi_ip source; /* in ARP, the sender */
    struct savi_ip target; /* of ARP, or of a neighbour solicitation or advertisement */
    struct savi_ip destination;
    __u32 fragment_id;
    __u32 fragment_offset; /* in octets. Behind the IP headers of a later fragment there is no other */
    __u32 ifindex;
    __u32 length;
    __u32 network_offset;
    __u32 transport_offset;
    __u32 end; /* of the IP packet, which padding may follow */
    struct savi_vlan vlan;
    struct savi_mac source_mac;
    struct savi_mac named_mac; /* ARP's sender, or ND's link-layer option; source_mac if there is none */
    __be16 ethertype;
    __be16 first_tag_type; /* or 0. A bridge looks only at the first tag */
    __u16 first_tag_id;
    __u16 bridge_vlan;
    __u8 protocol;
    enum savi_family family;
    enum packet_kind kind;
    enum arrival arrival;
    bool multicast;
    bool bpdu;
    bool fragmented; /* the first fragment, or in IPv6 the only one */
    bool more_fragments;
    bool source_routed;      /* the destination may not be the final one */
    bool may_be_unspecified; /* a message that a host sends before it has an address */
    bool arp_request;
    bool named_macs_differ;
    bool to_dhcp_client;
    bool from_dhcp_client; /* from the client's UDP port. Any reply is punted, DHCP or not */
    bool needs_screening;  /* a DHCP client's message or a router advertisement that only savid can judge */
    bool from_subscriber;  /* its port is a trunk whose VLANs are subscribers */
    bool sender_is_noisy;  /* it has had its share of the samples */
};

/* Reads bytes that lie inside the IP packet: a receiver never looks at the padding. */
static __always_inline bool packet_load(hook_context* ctx, const struct packet* packet, __u32 offset,
                                        void* to, __u32 size) {
    return offset + size <= packet->end && frame_load(ctx, offset, to, size);
}

/* A header that is cut short by fragmentation is an evasion (RFC 7112), and any other is damage. */
static __always_inline enum savi_reason cut_short(const struct packet* packet) {
    return packet->fragmented ? SAVI_BAD_FRAGMENT : SAVI_MALFORMED;
}

static __always_inline bool same_mac(const struct savi_mac* a, const struct savi_mac* b) {
    const __u16* x = (const __u16*)a;
    const __u16* y = (const __u16*)b;
    return x[0] == y[0] && x[1] == y[1] && x[2] == y[2];
}

/* RFC 5798 section 7.3. CARP uses these too. */
static __always_inline bool is_vrrp_mac(const struct savi_mac* mac) {
    const __u8* octets = mac->octets;
    return octets[0] == 0 && octets[1] == 0 && octets[2] == 0x5e && octets[3] == 0 &&
           (octets[4] == 1 || octets[4] == 2);
}

static __always_inline bool is_unspecified(const struct savi_ip* address) {
    const __u32* words = (const __u32*)address;
    return (words[0] | words[1] | words[2] | words[3]) == 0;
}

static __always_inline bool same_ip(const struct savi_ip* a, const struct savi_ip* b) {
    const __u32* x = (const __u32*)a;
    const __u32* y = (const __u32*)b;
    return ((x[0] ^ y[0]) | (x[1] ^ y[1]) | (x[2] ^ y[2]) | (x[3] ^ y[3])) == 0;
}

static __always_inline bool is_link_local(const struct savi_ip* address) {
    return address->octets[0] == 0xfe && (address->octets[1] & 0xc0) == 0x80;
}
