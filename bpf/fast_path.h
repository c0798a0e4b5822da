/* The fast path: judges plain data and ARP without a full parse. A bound source takes at most one hash
 * lookup, and an uplink, a prefix or a spoofer a few. It gives the full verdict's result, or is undecided. */
#pragma once

#include "arp.h"
#include "drop.h"
#include "ethernet.h"
#include "forwarding.h"
#include "ipv4.h"
#include "ipv6.h"
#include "port_cache.h"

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
           header->ip.protocol != IPPROTO_IGMP && frame_holds(ctx, ethernet, end, sizeof(*ethernet) + size) &&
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

enum fast_path_verdict { FAST_PATH_UNDECIDED, FAST_PATH_PASS, FAST_PATH_DROP };

/* A binding hit skips the MAC lookup, unless the binding is for any MAC, or the tag is of the other protocol
 * (802.1Q or 802.1ad), under which the bridge would learn the MAC in another VLAN. */
static __always_inline bool skips_mac_lookup(hook_context* ctx, const struct savi_binding* binding) {
    return binding->mac_count != 0 &&
           (!frame_stripped_vlan(ctx) ||
            (frame_stripped_type(ctx) == bpf_htons(ETH_P_8021AD)) == binding->service_tags);
}

static __always_inline enum fast_path_verdict judge_by_mac(hook_context* ctx, const struct savi_port* port,
                                                           const struct savi_mac* mac) {
    return !port || !port->savi || mac_is_known(ctx, port, mac) ? FAST_PATH_PASS : FAST_PATH_UNDECIDED;
}

/* Whether the port's settings decide if the source needs a binding. */
static __always_inline bool is_special_source(const struct savi_key6* key, enum savi_family family) {
    return family == SAVI_IPV6 && (is_unspecified(&key->address) || is_link_local(&key->address));
}

/* The caller has put the MAC into the buffer, since a global function cannot be given a pointer into the
 * frame. */
VERIFIED_ONCE int PER_HOOK(note_refused_data)(const struct savi_key6* key, enum savi_family family,
                                              enum savi_reason reason, bool is_incomplete) {
    struct refusal_buffer* buffer = refusal_buffer();
    if (!key || !buffer) return 0;
    const struct savi_mac mac = buffer->source.mac;
    buffer->source =
        (struct savi_refusal_key){key->ifindex, key->vlan, mac, mac, family, reason, .address = key->address};
    return PER_HOOK(note_refusal)(is_incomplete);
}

/* For plain data that neither the port cache nor an exact binding decides. After a drop, it notes in the
 * cache how long further drops need only be counted. */
static __always_inline enum fast_path_verdict judge_by_port(hook_context* ctx, const struct savi_key6* key,
                                                            enum savi_family family,
                                                            const struct savi_mac* mac,
                                                            struct savi_binding* binding,
                                                            struct savi_port_cache* cache) {
    const enum ownership exact = ownership_by(binding, mac);
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &key->ifindex);
    if (exact == OWNED || !port || !port->savi ||
        !(family == SAVI_IPV4 ? port->ipv4.validating : port->ipv6.validating))
        return judge_by_mac(ctx, port, mac);
    if (key->vlan.outer && key->vlan.outer == port->pvid) return FAST_PATH_UNDECIDED;
    if (family == SAVI_IPV6 &&
        (is_unspecified(&key->address) || (!port->self_assigned && is_link_local(&key->address))))
        return FAST_PATH_UNDECIDED;

    struct savi_binding* prefix = find_prefix_by(cache, key, family);
    const enum ownership covering = ownership_by(prefix, mac);
    if (covering == OWNED)
        return skips_mac_lookup(ctx, prefix) ? FAST_PATH_PASS : judge_by_mac(ctx, port, mac);
    if (covering != NOT_BOUND || exact == TENTATIVE || (port->vrrp && binding)) return FAST_PATH_UNDECIDED;
    if (port->forwarding && !binding && PER_HOOK(may_forward)(port, &key->address, &key->vlan, family))
        return judge_by_mac(ctx, port, mac);
    const __u64 quiet_until = port->subscribers ? 0 : no_punt_until(port, family, mac, binding != NULL);
    if (!quiet_until) return FAST_PATH_UNDECIDED;
    const enum savi_reason reason = exact == NOT_BOUND ? SAVI_UNBOUND_SOURCE : SAVI_WRONG_MAC;
    count_drop((struct savi_counter_key){key->ifindex, family, reason, 0, is_monitored(port)},
               frame_length(ctx));
    const bool monitored = is_monitored(port);
    const bool goes_quiet =
        !monitored && !binding && !port->forwarding && is_from_cached_mac(cache, key, mac);
    if (goes_quiet) part_of(cache, family)->quiet_until_ns = quiet_until;
    struct refusal_buffer* buffer = refusal_buffer();
    if (buffer) buffer->source.mac = *mac;
    PER_HOOK(note_refused_data)(key, family, reason, goes_quiet);
    return monitored ? FAST_PATH_PASS : FAST_PATH_DROP;
}

static __always_inline enum fast_path_verdict judge_plain(hook_context* ctx, const struct savi_key6* key,
                                                          enum savi_family family,
                                                          const struct savi_mac* mac) {
    struct savi_port_cache* slot = slot_of(key->ifindex);
    if (!slot || (slot->blocked & (family == SAVI_IPV4 ? SAVI_IPV4_BLOCKED : SAVI_IPV6_BLOCKED)))
        return FAST_PATH_UNDECIDED;
    struct savi_port_cache* cache = slot->ifindex == key->ifindex ? slot : NULL;
    const bool from_its_mac = is_from_cached_mac(cache, key, mac);
    if (from_its_mac && (cache_binds(cache, &key->address, family) ||
                         (part_of(cache, family)->forwards && cache_forwards(cache, &key->address, family))))
        return FAST_PATH_PASS;
    struct savi_binding* binding = find_address_of(key, family);
    if (ownership_by(binding, mac) == OWNED && skips_mac_lookup(ctx, binding)) return FAST_PATH_PASS;

    if (!binding && cache && part_of(cache, family)->enforces && !is_special_source(key, family)) {
        struct savi_family_cache* part = part_of(cache, family);
        struct savi_binding* prefix = find_prefix_by(cache, key, family);
        if (ownership_by(prefix, mac) == OWNED && skips_mac_lookup(ctx, prefix)) return FAST_PATH_PASS;
        if (!prefix && from_its_mac && bpf_ktime_get_coarse_ns() < part->quiet_until_ns) {
            __sync_fetch_and_add(&part->unbound.packets, 1);
            __sync_fetch_and_add(&part->unbound.octets, frame_length(ctx));
            return FAST_PATH_DROP;
        }
    }
    return judge_by_port(ctx, key, family, mac, binding, cache);
}

/* Untagged ARP from a bound address and its MAC, other than a probe or a probe reply. */
static __always_inline bool is_plain_arp(hook_context* ctx, const struct ethernet_header* ethernet,
                                         const void* end) {
    const struct arp_message* arp = (const void*)(ethernet + 1);
    if ((const void*)(arp + 1) > end || frame_stripped_vlan(ctx) || !is_for_ipv4_over_ethernet(arp) ||
        !same_mac(&arp->sender_mac, &ethernet->source))
        return false;
    const __u16* target = (const __u16*)arp->target;
    const __u32 asked = (__u32)bpf_ntohs(target[0]) << 16 | bpf_ntohs(target[1]);
    struct savi_key6 key = {frame_ifindex(ctx), {}, {}};
    *(struct savi_ipv4*)&key.address = *(const struct savi_ipv4*)arp->sender;
    struct savi_port_cache* cache = port_cache_of(key.ifindex);
    if (!asked || asked == SAVI_PROBE_IPV4 || is_unspecified(&key.address) || !cache || !cache->link)
        return false;

    const struct savi_mac_key mac_key = {cache->link, cache->bridge_vlan, ethernet->source};
    struct savi_mac_holder* holder = bpf_map_lookup_elem(&macs, &mac_key);
    if (!holder || holder->ifindex != key.ifindex) return false;
    note_time(&holder->seen_ns);
    if (same_mac(&cache->mac, &mac_key.mac) && cache_binds(cache, &key.address, SAVI_IPV4)) return true;
    struct savi_binding* binding = find_address_of(&key, SAVI_IPV4);
    if (!binding) return false;
    return !binding->standby && ownership_by(binding, &mac_key.mac) == OWNED;
}

static __always_inline enum fast_path_verdict judge_on_fast_path(hook_context* ctx) {
    const void* end;
    const struct ethernet_header* ethernet = first_buffer(ctx, &end);
    if (!ethernet) return FAST_PATH_UNDECIDED;

    struct savi_key6 key = {frame_ifindex(ctx), {.outer = frame_stripped_vlan(ctx)}, {}};
    if (is_plain_ipv4(ctx, ethernet, end)) {
        const struct iphdr* ip = (const void*)(ethernet + 1);
        *(struct savi_ipv4*)&key.address = *(const struct savi_ipv4*)&ip->saddr;
        return judge_plain(ctx, &key, SAVI_IPV4, &ethernet->source);
    }
    if (ethernet->type == bpf_htons(ETH_P_ARP))
        return is_plain_arp(ctx, ethernet, end) ? FAST_PATH_PASS : FAST_PATH_UNDECIDED;
    if (!is_plain_ipv6(ctx, ethernet, end)) return FAST_PATH_UNDECIDED;
    const struct ipv6hdr* ip = (const void*)(ethernet + 1);
    key.address = *(const struct savi_ip*)&ip->saddr;
    return judge_plain(ctx, &key, SAVI_IPV6, &ethernet->source);
}
