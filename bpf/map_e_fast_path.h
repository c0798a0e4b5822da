/* The fast path for common MAP-E packets. It only passes what the full verdict would. */
#pragma once

#include "fast_path.h"
#include "map_e.h"

struct plain_inner {
    struct iphdr ip;
    union transport_start start;
};

static __always_inline bool savi_lets_pass(hook_context* ctx, const struct savi_port* port,
                                           const struct savi_mac* mac, const struct savi_ip* source) {
    if (!port->savi) return true;
    if (port->quarantine || port->block_ipv6) return false;
    if (!port->ipv6.validating) return mac_is_known(ctx, port, mac);
    if (is_unspecified(source)) return false;
    const struct savi_key6 key = {frame_ifindex(ctx), {.outer = frame_stripped_vlan(ctx)}, *source};
    struct savi_binding* binding = find_prefix_by(port_cache_of(key.ifindex), &key, SAVI_IPV6);
    if (ownership_by(binding, mac) != OWNED) binding = find_address_of(&key, SAVI_IPV6);
    return ownership_by(binding, mac) == OWNED &&
           (skips_mac_lookup(ctx, binding) || mac_is_known(ctx, port, mac));
}

VERIFIED_ONCE int PER_HOOK(tunnel_passes_fast_path)(hook_context* ctx) {
    const void* end;
    const struct ethernet_header* ethernet = first_buffer(ctx, &end);
    if (!ethernet || ethernet->type != bpf_htons(ETH_P_IPV6)) return false;
    const struct ipv6hdr* outer = (const void*)(ethernet + 1);
    const struct extension_header* options = (const void*)(outer + 1);
    if ((const void*)(options + 1) > end) return false;

    /* Linux sends the encapsulation limit of RFC 2473 by default. */
    const bool limit = outer->nexthdr == IPPROTO_DSTOPTS && options->size == 0;
    if ((limit ? options->next : outer->nexthdr) != IPPROTO_IPIP) return false;
    const struct plain_inner* header = limit ? (const void*)(options + 1) : (const void*)options;
    const __u32 size = bpf_ntohs(outer->payload_len);
    if ((const void*)(header + 1) > end || outer->version != 6 || size < sizeof(*options) + sizeof(*header) ||
        !frame_holds(ctx, ethernet, end, sizeof(*ethernet) + sizeof(*outer) + size) ||
        *(const __u8*)header != 0x45 || bpf_ntohs(header->ip.tot_len) < sizeof(*header) ||
        (header->ip.frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET)) || !has_ports(header->ip.protocol))
        return false;
    const struct inner inner = {bpf_ntohl(header->ip.saddr), bpf_ntohl(header->ip.daddr),
                                bpf_ntohs(header->start.ports.source),
                                bpf_ntohs(header->start.ports.destination), INNER_WITH_PORTS};

    const __u32 ifindex = frame_ifindex(ctx);
    const struct savi_ip* source = (const struct savi_ip*)&outer->saddr;
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &ifindex);
    if (!port || !savi_lets_pass(ctx, port, &ethernet->source, source)) return false;
    if (!port->map_e) return true;
    const struct savi_domain* domain = bpf_map_lookup_elem(&map_e_domains, &ifindex);
    return domain && ends_here(domain, (const struct savi_ip*)&outer->daddr) &&
           check_arrival(domain, source, &inner) == SAVI_PASS;
}
