/* Keeps a guest from using another's source MAC, which would draw that host's traffic to its port.
 *
 * A free MAC goes to the first port that sends from it, with no need of savid. Only savid moves one. It keeps
 * the bindings in step, so that a source which is bound to its MAC needs none of these lookups. */
#pragma once

#include "copy.h"

static __always_inline __u16 bridge_vlan_of(const struct savi_port* port, __be16 tag_type, __u16 tag_id) {
    if (!port->vlan_protocol) return 0;
    return tag_type == port->vlan_protocol && tag_id ? tag_id : port->pvid;
}

/* A bridge discards a frame from any other. */
static __always_inline bool is_station(const struct savi_mac* mac) {
    const __u16* words = (const __u16*)mac;
    return !(mac->octets[0] & 1) && (words[0] | words[1] | words[2]);
}

/* Writing once in a tick keeps the cache line shared between CPUs. */
static __always_inline void note_time(__u64* seen_ns) {
    const __u64 now = bpf_ktime_get_coarse_ns();
    if (*seen_ns != now) *seen_ns = now;
}

static __always_inline bool is_fixed(__u32 ifindex, const struct savi_mac* mac, enum savi_fixed_mac as) {
    const struct savi_mac_key key = {ifindex, 0, *mac};
    const __u8* found = bpf_map_lookup_elem(&fixed_macs, &key);
    return found && (*found & as);
}

/* For plain data: whether the full check would pass the MAC, and find nothing new in it. */
static __always_inline bool mac_is_known(hook_context* ctx, const struct savi_port* port,
                                         const struct savi_mac* mac) {
    if (port->mac_role == SAVI_MACS_IGNORED) return true;
    const struct savi_mac_key key = {
        port->link, bridge_vlan_of(port, frame_stripped_type(ctx), frame_stripped_vlan(ctx)), *mac};
    if (port->mac_role == SAVI_MACS_UPSTREAM) {
        struct savi_upstream_host* host = bpf_map_lookup_elem(&upstream_macs, &key);
        if (!host || host->ifindex != frame_ifindex(ctx) ||
            (!*(const __u32*)&host->ipv4 && is_unspecified(&host->ipv6)))
            return false;
        note_time(&host->seen_ns);
        return true;
    }
    struct savi_mac_holder* holder = bpf_map_lookup_elem(&macs, &key);
    if (!holder || holder->ifindex != frame_ifindex(ctx)) return false;
    note_time(&holder->seen_ns);
    return true;
}

static __always_inline void tell_of_mac(hook_context* ctx, struct savi_port* port,
                                        const struct packet* packet, __u32 flags) {
    if (spend(&port->mac_notice_due_ns, port->interval_ns, BURST_SECONDS * SECOND_NS))
        PER_HOOK(copy)(ctx, packet, SAVI_COPY_MAC, SAVI_PASS, flags);
}

/* The source of data may be one that a router has forwarded, and that of an ARP reply one that it proxies.
 * Those serve only until the host has given one of its own. */
static __always_inline void note_address(struct savi_upstream_host* host, const struct packet* packet) {
    const bool is_its_own = packet->kind == KIND_ARP
                                ? packet->arp_request
                                : packet->kind != KIND_DATA && packet->kind != KIND_DHCP_SERVER;
    const bool has_one =
        packet->family == SAVI_IPV4 ? *(const __u32*)&host->ipv4 != 0 : !is_unspecified(&host->ipv6);
    if (is_unspecified(&packet->source) || (has_one && !is_its_own)) return;
    if (host->vlan.outer != packet->vlan.outer || host->vlan.inner != packet->vlan.inner) {
        host->ipv4 = (struct savi_ipv4){};
        host->ipv6 = (struct savi_ip){};
        host->vlan = packet->vlan;
    }
    if (packet->family == SAVI_IPV4)
        host->ipv4 = *(const struct savi_ipv4*)&packet->source;
    else
        host->ipv6 = packet->source;
}

/* A frame from a port that does not validate, or from this host. */
VERIFIED_ONCE int PER_HOOK(note_upstream_host)(hook_context* ctx, struct savi_port* port,
                                               const struct packet* packet, __u32 flags) {
    if (!port || !packet) return 0;
    const struct savi_mac_key key = {port->link, packet->bridge_vlan, packet->source_mac};
    const struct savi_upstream_host unknown = {};
    struct savi_upstream_host* host = find_or_add(&upstream_macs, &key, &unknown);
    if (!host) return 0;
    const bool has_moved = host->ifindex != packet->ifindex;
    if (has_moved) host->ifindex = packet->ifindex;
    note_time(&host->seen_ns);
    note_address(host, packet);
    const struct savi_attributes* attributes = packet->family == SAVI_IPV4 ? &port->ipv4 : &port->ipv6;
    if ((packet->kind == KIND_ROUTER_ADVERTISEMENT || packet->kind == KIND_DHCP_SERVER) && attributes->trust)
        note_time(&host->served_ns);
    if ((has_moved && port->is_guest_device) || bpf_map_lookup_elem(&macs, &key))
        tell_of_mac(ctx, port, packet, flags);
    return 0;
}

static __always_inline bool is_taken_elsewhere(const struct savi_port* port, const struct packet* packet,
                                               const struct savi_mac_key* key) {
    if (is_fixed(port->link, &key->mac, SAVI_MAC_RESERVED) || is_fixed(0, &key->mac, SAVI_MAC_RESERVED))
        return true;
    const struct savi_upstream_host* host = bpf_map_lookup_elem(&upstream_macs, key);
    return host && host->ifindex != packet->ifindex;
}

VERIFIED_ONCE int PER_HOOK(judge_guest_mac)(hook_context* ctx, struct savi_port* port,
                                            const struct packet* packet) {
    if (!port || !packet) return SAVI_MALFORMED;
    const struct savi_mac_key key = {port->link, packet->bridge_vlan, packet->source_mac};
    struct savi_mac_holder* holder = bpf_map_lookup_elem(&macs, &key);
    if (holder && holder->ifindex == packet->ifindex) {
        note_time(&holder->seen_ns);
        return SAVI_PASS;
    }
    if (is_fixed(packet->ifindex, &key.mac, SAVI_MAC_ALLOWED)) {
        if (holder) tell_of_mac(ctx, port, packet, 0);
        return SAVI_PASS;
    }
    const enum savi_reason conflict = port->mac_guard ? SAVI_MAC_CONFLICT : SAVI_PASS;
    const bool is_taken = holder || is_taken_elsewhere(port, packet, &key);
    if (is_taken && conflict) return conflict;
    if (port->mac_room <= 0) return port->limits_macs ? SAVI_MAC_LIMIT : SAVI_PASS;
    if (is_taken) return SAVI_PASS;

    const struct savi_mac_holder first = {bpf_ktime_get_coarse_ns(), packet->ifindex, 0};
    if (bpf_map_update_elem(&macs, &key, &first, BPF_NOEXIST) != 0) {
        holder = bpf_map_lookup_elem(&macs, &key); /* another CPU was quicker, or the map is full */
        return holder && holder->ifindex != packet->ifindex ? conflict : SAVI_PASS;
    }
    __sync_fetch_and_add(&port->mac_room, -1);
    PER_HOOK(copy)(ctx, packet, SAVI_COPY_MAC, SAVI_PASS, 0);
    return SAVI_PASS;
}

static __always_inline enum savi_reason judge_link_layer(hook_context* ctx, struct savi_port* port,
                                                         struct packet* packet) {
    packet->bridge_vlan = bridge_vlan_of(port, packet->first_tag_type, packet->first_tag_id);
    if (packet->bpdu && !(port->ipv4.trust && port->ipv6.trust)) {
        if (port->block_bpdu) return SAVI_BPDU;
        if (spend(&port->bpdu_due_ns, SECOND_NS, 1))
            PER_HOOK(copy)(ctx, packet, SAVI_COPY_BPDU, SAVI_PASS, 0);
    }
    if (!is_station(&packet->source_mac)) return SAVI_PASS;
    if (port->mac_role == SAVI_MACS_UPSTREAM) PER_HOOK(note_upstream_host)(ctx, port, packet, 0);
    if (port->mac_role != SAVI_MACS_GUEST) return SAVI_PASS;
    const enum savi_reason reason = PER_HOOK(judge_guest_mac)(ctx, port, packet);
    /* savi looks through tags that the bridge does not, and a binding would give the port the MAC in that
     * VLAN. */
    if (reason || !port->vlan_protocol || packet->family == SAVI_NOT_IP || !packet->vlan.outer ||
        packet->vlan.outer == packet->bridge_vlan)
        return reason;
    packet->bridge_vlan = packet->vlan.outer;
    return PER_HOOK(judge_guest_mac)(ctx, port, packet);
}
