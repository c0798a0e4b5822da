/* The common case in one hash lookup: plain data from a bound source. This only ever passes a frame that
 * the full verdict would pass. Everything else is left to that. */
#pragma once

#include "bindings.h"
#include "ethernet.h"
#include "ipv4.h"
#include "ipv6.h"

struct plain_ipv4 {
    struct iphdr ip;
    struct udphdr udp; /* or the start of another protocol */
};

struct plain_ipv6 {
    struct ipv6hdr ip;
    union {
        struct udphdr udp;
        __u8 icmp_type;
    };
};

/* Most frames lie whole in the first buffer, which spares XDP a helper call. */
static __always_inline bool frame_holds(hook_context* ctx, const void* data, const void* end, __u32 size) {
    return size <= (__u64)(end - data) || size <= frame_length(ctx);
}

static __always_inline bool is_plain_ipv4(hook_context* ctx, const struct ethernet_header* ethernet,
                                          const void* end) {
    const struct plain_ipv4* header = (const void*)(ethernet + 1);
    if (ethernet->type != bpf_htons(ETH_P_IP) || (const void*)(header + 1) > end) return false;
    const __u32 size = bpf_ntohs(header->ip.tot_len);
    return *(const __u8*)header == 0x45 && size >= sizeof(*header) && header->ip.saddr != 0 &&
           header->ip.protocol != IPPROTO_UDPLITE && header->ip.protocol != IPPROTO_SCTP &&
           frame_holds(ctx, ethernet, end, sizeof(*ethernet) + size) &&
           !(header->ip.protocol == IPPROTO_UDP &&
             has_dhcp_port(&header->udp, DHCP4_CLIENT_PORT, DHCP4_SERVER_PORT));
}

static __always_inline bool is_plain_ipv6(hook_context* ctx, const struct ethernet_header* ethernet,
                                          const void* end) {
    const struct plain_ipv6* header = (const void*)(ethernet + 1);
    if (ethernet->type != bpf_htons(ETH_P_IPV6) || (const void*)(header + 1) > end) return false;
    const __u32 size = bpf_ntohs(header->ip.payload_len);
    if (header->ip.version != 6 || size < sizeof(header->udp) ||
        !frame_holds(ctx, ethernet, end, sizeof(*ethernet) + sizeof(header->ip) + size))
        return false;
    if (header->ip.nexthdr == IPPROTO_TCP) return true;
    if (header->ip.nexthdr == IPPROTO_UDP)
        return !has_dhcp_port(&header->udp, DHCP6_CLIENT_PORT, DHCP6_SERVER_PORT);
    return header->ip.nexthdr == IPPROTO_ICMPV6 && header->icmp_type < MLD_QUERY;
}

/* The frame's Ethernet header, if that lies in the first buffer. */
static __always_inline const struct ethernet_header* first_buffer(const hook_context* ctx, const void** end) {
    const struct ethernet_header* ethernet = (const void*)(long)ctx->data;
    *end = (const void*)(long)ctx->data_end;
    return (const void*)(ethernet + 1) <= *end ? ethernet : NULL;
}

static __always_inline bool is_plain_data(hook_context* ctx) {
    const void* end;
    const struct ethernet_header* ethernet = first_buffer(ctx, &end);
    return ethernet && (is_plain_ipv4(ctx, ethernet, end) || is_plain_ipv6(ctx, ethernet, end));
}

static __always_inline bool passes_quickly(hook_context* ctx) {
    const void* end;
    const struct ethernet_header* ethernet = first_buffer(ctx, &end);
    if (!ethernet) return false;

    const __u32 ifindex = frame_ifindex(ctx);
    const struct savi_vlan vlan = {.outer = frame_stripped_vlan(ctx)};
    struct savi_binding* binding;
    bool ipv4 = false;
    if (is_plain_ipv4(ctx, ethernet, end)) {
        const struct iphdr* ip = (const void*)(ethernet + 1);
        const struct savi_key4 key = {ifindex, vlan, *(const struct savi_ipv4*)&ip->saddr};
        binding = bpf_map_lookup_elem(&bindings4, &key);
        ipv4 = true;
    } else if (is_plain_ipv6(ctx, ethernet, end)) {
        const struct ipv6hdr* ip = (const void*)(ethernet + 1);
        const struct savi_key6 key = {ifindex, vlan, *(const struct savi_ip*)&ip->saddr};
        binding = bpf_map_lookup_elem(&bindings6, &key);
    } else {
        return false;
    }

    if (binding) {
        if (!binding->valid || !same_mac(&binding->macs[0], &ethernet->source)) return false;
        mark_used(binding);
        return true;
    }
    /* An uplink has no bindings and half of all traffic. */
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
    return port && (ipv4 ? port->ipv4.trust : port->ipv6.trust);
}
