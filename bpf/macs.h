/* Stops a guest from using another host's source MAC, which would draw that host's traffic to its port.
 *
 * The first port to send from a free MAC owns it, and only savid moves it. savid binds addresses only to MACs
 * that their port may use, so a binding hit skips these lookups. */
#pragma once

#include "punt.h"

static __always_inline __u16 bridge_vlan_of(const struct savi_port* port, __be16 tag_type, __u16 tag_id) {
    if (!port->vlan_protocol) return 0;
    const bool is_vlan =
        tag_type == port->vlan_protocol || (port->both_tag_types && tag_type == bpf_htons(ETH_P_8021AD));
    return is_vlan && tag_id ? tag_id : port->pvid;
}

/* Unicast and not zero. A bridge discards frames from any other source MAC. */
static __always_inline bool is_station(const struct savi_mac* mac) {
    const __u16* words = (const __u16*)mac;
    return !(mac->octets[0] & 1) && (words[0] | words[1] | words[2]);
}

/* Writing at most once a tick keeps the cache line shared between CPUs. */
static __always_inline void note_time(__u64* seen_ns) {
    const __u64 now = bpf_ktime_get_coarse_ns();
    if (*seen_ns != now) *seen_ns = now;
}

static __always_inline bool is_fixed(__u32 ifindex, const struct savi_mac* mac, enum savi_fixed_mac as) {
    const struct savi_mac_key key = {ifindex, 0, *mac};
    const __u8* found = bpf_map_lookup_elem(&fixed_macs, &key);
    return found && (*found & as);
}

/* For the fast path: whether the full check would pass the MAC and learn nothing new. */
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

static __always_inline void punt_mac(hook_context* ctx, const struct savi_port* port,
                                     const struct packet* packet, __u32 flags) {
    if (within_rate(port, SAVI_BUCKET_MAC_NOTICE))
        PER_HOOK(punt)(ctx, packet, SAVI_PUNT_MAC, SAVI_PASS, flags);
}

/* Records an address at which savid can probe the host. The source of data may be routed, and that of an ARP
 * reply proxied, so those count only until the host shows an address of its own. */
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

/* Records the sender of a frame from a port that does not validate, or from this host. */
VERIFIED_ONCE int PER_HOOK(note_upstream_host)(hook_context* ctx, const struct savi_port* port,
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
        punt_mac(ctx, port, packet, flags);
    return 0;
}

static __always_inline bool is_taken_elsewhere(const struct savi_port* port, const struct packet* packet,
                                               const struct savi_mac_key* key) {
    if (is_fixed(port->link, &key->mac, SAVI_MAC_RESERVED) || is_fixed(0, &key->mac, SAVI_MAC_RESERVED))
        return true;
    const struct savi_upstream_host* host = bpf_map_lookup_elem(&upstream_macs, key);
    return host && host->ifindex != packet->ifindex;
}

VERIFIED_ONCE int PER_HOOK(judge_guest_mac)(hook_context* ctx, const struct savi_port* port,
                                            const struct packet* packet) {
    if (!port || !packet) return SAVI_MALFORMED;
    const struct savi_mac_key key = {port->link, packet->bridge_vlan, packet->source_mac};
    struct savi_mac_holder* holder = bpf_map_lookup_elem(&macs, &key);
    if (holder && holder->ifindex == packet->ifindex) {
        note_time(&holder->seen_ns);
        return SAVI_PASS;
    }
    if (is_fixed(packet->ifindex, &key.mac, SAVI_MAC_ALLOWED)) {
        if (holder) punt_mac(ctx, port, packet, 0);
        return SAVI_PASS;
    }
    const enum savi_reason conflict = port->mac_guard ? SAVI_MAC_CONFLICT : SAVI_PASS;
    const bool is_taken = holder || is_taken_elsewhere(port, packet, &key);
    if (is_taken && conflict) return conflict;
    const bool has_room = !packet->from_subscriber || PER_HOOK(count_vlan_macs)(0, port->vlan_macs);
    const __u32 ifindex = port->ifindex;
    struct savi_port_state* state = bpf_map_lookup_elem(&port_states, &ifindex);
    if (!state || state->macs_learned >= port->mac_grant || !has_room)
        return port->mac_guard || port->max_macs ? SAVI_MAC_LIMIT : SAVI_PASS;
    if (is_taken) return SAVI_PASS;

    const struct savi_mac_holder first = {bpf_ktime_get_coarse_ns(), packet->ifindex, packet->vlan};
    if (bpf_map_update_elem(&macs, &key, &first, BPF_NOEXIST) != 0) {
        holder = bpf_map_lookup_elem(&macs, &key); /* another CPU was quicker, or the map is full */
        if (!holder) return port->mac_guard ? SAVI_MAC_LIMIT : SAVI_PASS;
        return holder->ifindex != packet->ifindex ? conflict : SAVI_PASS;
    }
    __sync_fetch_and_add(&state->macs_learned, 1);
    if (packet->from_subscriber) PER_HOOK(count_vlan_macs)(1, ~0U);
    PER_HOOK(punt)(ctx, packet, SAVI_PUNT_MAC, SAVI_PASS, 0);
    return SAVI_PASS;
}

static __always_inline enum savi_reason judge_link_layer(hook_context* ctx, const struct savi_port* port,
                                                         struct packet* packet) {
    packet->bridge_vlan = bridge_vlan_of(port, packet->first_tag_type, packet->first_tag_id);
    if (packet->bpdu && !(port->ipv4.trust && port->ipv6.trust)) {
        if (port->block_bpdu) return SAVI_BPDU;
        if (take_token(port_due_ns(port, SAVI_BUCKET_BPDU), SECOND_NS, 1))
            PER_HOOK(punt)(ctx, packet, SAVI_PUNT_BPDU, SAVI_PASS, 0);
    }
    if (!is_station(&packet->source_mac)) return SAVI_PASS;
    if (port->mac_role == SAVI_MACS_UPSTREAM) PER_HOOK(note_upstream_host)(ctx, port, packet, 0);
    if (port->mac_role != SAVI_MACS_GUEST) return SAVI_PASS;
    const enum savi_reason reason = PER_HOOK(judge_guest_mac)(ctx, port, packet);
    /* savi parses tags that the bridge ignores. Check the MAC in that VLAN too, since a binding there would
     * give it to this port. */
    if (reason || !port->vlan_protocol || packet->family == SAVI_NOT_IP || !packet->vlan.outer ||
        packet->vlan.outer == packet->bridge_vlan)
        return reason;
    packet->bridge_vlan = packet->vlan.outer;
    return PER_HOOK(judge_guest_mac)(ctx, port, packet);
}
