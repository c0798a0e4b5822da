/* Plain data and ARP without a full parse: from a bound source in at most one hash lookup, and from an
 * uplink, a prefix or a spoofer in a few. This only ever does what the full verdict would do, and leaves the
 * rest to that. */
#pragma once

#include "arp.h"
#include "drop.h"
#include "ethernet.h"
#include "ipv4.h"
#include "ipv6.h"
#include "summary.h"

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

enum quick_verdict { QUICK_UNDECIDED, QUICK_PASS, QUICK_DROP };

/* Whether a binding that the frame matches also shows that the MAC is its port's. Under a tag of the other
 * protocol, the bridge would learn the MAC in another VLAN than the binding's. */
static __always_inline bool vouches_for_mac(hook_context* ctx, const struct savi_binding* binding) {
    return binding->mac_count != 0 &&
           (!frame_stripped_vlan(ctx) ||
            (frame_stripped_type(ctx) == bpf_htons(ETH_P_8021AD)) == binding->service_tags);
}

static __always_inline enum quick_verdict judge_by_mac(hook_context* ctx, const struct savi_port* port,
                                                       const struct savi_mac* mac) {
    return !port || !port->savi || mac_is_known(ctx, port, mac) ? QUICK_PASS : QUICK_UNDECIDED;
}

/* Whether the port's settings decide if the source needs a binding. */
static __always_inline bool is_special_source(const struct savi_key6* key, enum savi_family family) {
    return family == SAVI_IPV6 && (is_unspecified(&key->address) || is_link_local(&key->address));
}

/* For plain data that the summary and the address's own binding, if it has one, do not decide. A part of a
 * summary is told how long the next such frames need no more than a count. */
static __always_inline enum quick_verdict judge_by_port(hook_context* ctx, const struct savi_key6* key,
                                                        enum savi_family family, const struct savi_mac* mac,
                                                        struct savi_binding* binding,
                                                        struct savi_summary* summary) {
    const enum ownership exact = ownership_by(binding, mac);
    const struct savi_port* port = bpf_map_lookup_elem(&ports, &key->ifindex);
    if (exact == OWNED || !port || !port->savi ||
        !(family == SAVI_IPV4 ? port->ipv4.validating : port->ipv6.validating))
        return judge_by_mac(ctx, port, mac);
    if (key->vlan.outer && key->vlan.outer == port->pvid) return QUICK_UNDECIDED;
    if (family == SAVI_IPV6 &&
        (is_unspecified(&key->address) || (!port->self_assigned && is_link_local(&key->address))))
        return QUICK_UNDECIDED;

    struct savi_binding* prefix = find_prefix_by(summary, key, family);
    const enum ownership covering = ownership_by(prefix, mac);
    if (covering == OWNED) return vouches_for_mac(ctx, prefix) ? QUICK_PASS : judge_by_mac(ctx, port, mac);
    if (covering != NOT_BOUND || exact == TENTATIVE) return QUICK_UNDECIDED;
    const __u64 quiet_until = no_copy_until(port, key->ifindex, family, mac, binding != NULL);
    if (!quiet_until) return QUICK_UNDECIDED;
    const enum savi_reason reason = exact == NOT_BOUND ? SAVI_UNBOUND_SOURCE : SAVI_WRONG_MAC;
    count_drop((struct savi_counter_key){key->ifindex, family, reason, 0, port->monitor}, frame_length(ctx));
    if (port->monitor) return QUICK_PASS;
    if (!binding && is_from_summarys_mac(summary, key, mac))
        part_of(summary, family)->quiet_until_ns = quiet_until;
    return QUICK_DROP;
}

static __always_inline enum quick_verdict judge_plain(hook_context* ctx, const struct savi_key6* key,
                                                      enum savi_family family, const struct savi_mac* mac) {
    struct savi_summary* summary = summary_of(key->ifindex);
    const bool from_its_mac = is_from_summarys_mac(summary, key, mac);
    if (from_its_mac && summary_binds(summary, &key->address, family)) return QUICK_PASS;
    struct savi_binding* binding = find_address_of(key, family);
    if (ownership_by(binding, mac) == OWNED && vouches_for_mac(ctx, binding)) return QUICK_PASS;

    if (!binding && summary && part_of(summary, family)->enforces && !is_special_source(key, family)) {
        struct savi_summary_part* part = part_of(summary, family);
        struct savi_binding* prefix = find_prefix_by(summary, key, family);
        if (ownership_by(prefix, mac) == OWNED && vouches_for_mac(ctx, prefix)) return QUICK_PASS;
        if (!prefix && from_its_mac && bpf_ktime_get_coarse_ns() < part->quiet_until_ns) {
            __sync_fetch_and_add(&part->unbound.packets, 1);
            __sync_fetch_and_add(&part->unbound.octets, frame_length(ctx));
            return QUICK_DROP;
        }
    }
    return judge_by_port(ctx, key, family, mac, binding, summary);
}

/* Untagged, from a bound address and the MAC that it names, and neither a probe nor the answer to one. */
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
    struct savi_summary* summary = summary_of(key.ifindex);
    if (!asked || asked == SAVI_PROBE_IPV4 || is_unspecified(&key.address) || !summary || !summary->link)
        return false;

    const struct savi_mac_key mac_key = {summary->link, summary->bridge_vlan, ethernet->source};
    struct savi_mac_holder* holder = bpf_map_lookup_elem(&macs, &mac_key);
    if (!holder || holder->ifindex != key.ifindex) return false;
    note_time(&holder->seen_ns);
    return (same_mac(&summary->mac, &mac_key.mac) && summary_binds(summary, &key.address, SAVI_IPV4)) ||
           ownership_by(find_address_of(&key, SAVI_IPV4), &mac_key.mac) == OWNED;
}

static __always_inline enum quick_verdict judge_quickly(hook_context* ctx) {
    const void* end;
    const struct ethernet_header* ethernet = first_buffer(ctx, &end);
    if (!ethernet) return QUICK_UNDECIDED;

    struct savi_key6 key = {frame_ifindex(ctx), {.outer = frame_stripped_vlan(ctx)}, {}};
    if (is_plain_ipv4(ctx, ethernet, end)) {
        const struct iphdr* ip = (const void*)(ethernet + 1);
        *(struct savi_ipv4*)&key.address = *(const struct savi_ipv4*)&ip->saddr;
        return judge_plain(ctx, &key, SAVI_IPV4, &ethernet->source);
    }
    if (ethernet->type == bpf_htons(ETH_P_ARP))
        return is_plain_arp(ctx, ethernet, end) ? QUICK_PASS : QUICK_UNDECIDED;
    if (!is_plain_ipv6(ctx, ethernet, end)) return QUICK_UNDECIDED;
    const struct ipv6hdr* ip = (const void*)(ethernet + 1);
    key.address = *(const struct savi_ip*)&ip->saddr;
    return judge_plain(ctx, &key, SAVI_IPV6, &ethernet->source);
}
