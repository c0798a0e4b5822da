/* Picks the frames that savid learns from. */
#pragma once

#include "dhcp_client.h"
#include "probes.h"
#include "punt.h"

static __always_inline bool is_announcement(const struct packet* packet) {
    return packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT && packet->multicast;
}

/* Punts a frame from inside the perimeter, with a limit far above normal rates. Frames that this host sends
 * do not use the port's bucket, which its guest could have emptied. */
static __always_inline void punt_upstream(hook_context* ctx, const struct savi_port* port,
                                          const struct packet* packet, enum savi_token_bucket bucket,
                                          enum savi_punt_kind kind, __u32 flags) {
    __u64* due_ns =
        flags & SAVI_FORWARDED ? shared_due_ns(SHARED_BUCKET_FORWARDED) : port_due_ns(port, bucket);
    /* When savid lags, it first misses what other hosts' guests can send at any rate, and then their checks.
     */
    const bool is_check = bucket == SAVI_BUCKET_ND || bucket == SAVI_BUCKET_DEFENCE;
    const bool has_space =
        bucket == SAVI_BUCKET_ROUTER || bucket == SAVI_BUCKET_DHCP ||
        bpf_ringbuf_query(&punts, BPF_RB_AVAIL_DATA) < (is_check ? BACKLOG_BYTES / 2 : BACKLOG_BYTES / 4);
    if (flags == SAVI_FROM_HOST || (has_space && take_token(due_ns, TRUSTED_INTERVAL_NS, SECOND_NS)))
        PER_HOOK(punt)(ctx, packet, kind, SAVI_PASS, flags);
    else
        COUNT_LOSS(rate_limited);
}

/* ND, ARP and the later parts of a long reply, from a port that does not validate or from this host. */
static __always_inline void snoop_upstream(hook_context* ctx, const struct savi_port* port,
                                           const struct packet* packet, __u32 flags) {
    if (!port->probes) return;
    const bool answer = answers_probe(port, packet);
    enum savi_token_bucket bucket = SAVI_BUCKET_ND;
    enum savi_punt_kind kind = SAVI_PUNT_ND;
    /* Another savid sends its objections to all nodes, but to one MAC. */
    if ((answer || packet->kind == KIND_NEIGHBOUR_ADVERTISEMENT) && PER_HOOK(is_awaited)(packet)) {
        PER_HOOK(punt)(ctx, packet, SAVI_PUNT_ND, SAVI_PASS, flags);
        return;
    }
    if (answer || is_announcement(packet)) {
        bucket = answer ? SAVI_BUCKET_ANSWER : SAVI_BUCKET_RESOLUTION;
    } else if (packet->fragment_offset && packet->family == SAVI_IPV6 && packet->protocol == IPPROTO_UDP &&
               is_link_local(&packet->source) && is_link_local(&packet->destination)) {
        bucket = SAVI_BUCKET_CLAIM;
        kind = SAVI_PUNT_FRAGMENT;
    } else if (packet->kind == KIND_ROUTER_ADVERTISEMENT) {
        bucket = SAVI_BUCKET_ROUTER;
    } else if (packet->kind == KIND_MLD_QUERY && (port->self_assigned || port->leasequery)) {
        bucket = SAVI_BUCKET_QUERY;
    } else if (is_others_probe(packet)) {
        bucket = SAVI_BUCKET_DEFENCE;
    } else if (!is_conflict_check(packet)) {
        return;
    }
    punt_upstream(ctx, port, packet, bucket, kind, flags);
}

/* Whether a server's reply is for a relay or an access switch that savid follows. Any other guest could draw
 * such replies at any rate, and they grant it nothing. */
VERIFIED_ONCE int PER_HOOK(is_for_relay)(hook_context* ctx, const struct savi_port* port,
                                         const struct packet* packet) {
    if (!port || !packet) return false;
    struct savi_mac_key key = {port->link, packet->bridge_vlan, {}};
    if (!frame_load(ctx, 0, &key.mac, sizeof(key.mac))) return false;
    const struct savi_mac_holder* holder = bpf_map_lookup_elem(&macs, &key);
    const __u32 ifindex = holder ? holder->ifindex : port->link;
    const struct savi_port* relay = bpf_map_lookup_elem(&ports, &ifindex);
    return relay && relay->hears_relays;
}

static __always_inline enum savi_reason over_rate(void) {
    COUNT_LOSS(rate_limited);
    return SAVI_RATE_LIMIT;
}

/* ND and ARP from a validating port. Requests over the rate limit are dropped: their replies would come in by
 * a trusted port, and empty the bucket that all guests' replies share. */
static __always_inline enum savi_reason snoop_guest(hook_context* ctx, const struct savi_port* port,
                                                    const struct packet* packet) {
    if (is_conflict_check(packet) || packet->kind == KIND_ROUTER_SOLICITATION) {
        if (!within_rate(port, SAVI_BUCKET_ND)) return over_rate();
        if (is_conflict_check(packet)) PER_HOOK(punt)(ctx, packet, SAVI_PUNT_ND, SAVI_PASS, 0);
        return SAVI_PASS;
    }
    const bool answer = answers_probe(port, packet);
    if (!answer && !is_announcement(packet)) return SAVI_PASS;
    if (PER_HOOK(is_awaited)(packet) || within_rate(port, answer ? SAVI_BUCKET_ANSWER : SAVI_BUCKET_DEFENCE))
        PER_HOOK(punt)(ctx, packet, SAVI_PUNT_ND, SAVI_PASS, 0);
    else
        COUNT_LOSS(rate_limited);
    return SAVI_PASS; /* an owner may always defend its address */
}

/* A DHCP client's message, or other UDP from the client port. `refusal` is the verdict on its source. If the
 * result is a drop and needs_screening is set, savid decides. */
static __always_inline enum savi_reason snoop_dhcp_client(hook_context* ctx, const struct savi_port* port,
                                                          const struct savi_attributes* attributes,
                                                          struct packet* packet, enum savi_reason refusal) {
    const bool message = packet->kind == KIND_DHCP_CLIENT;
    const bool screened = packet->arrival == ARRIVAL_SCREENED;
    /* A renewal can restore its sender's binding. In monitor mode any message can: it reaches the server. */
    if (refusal && !(message && (is_monitored(port) ||
                                 (attributes->dhcp_snooping && refusal != SAVI_UNSPECIFIED_SOURCE &&
                                  sends_from_client_address(ctx, packet)))))
        return refusal;
    if (!screened &&
        !within_dhcp_rate(port, packet->from_dhcp_client ? SAVI_BUCKET_DHCP : SAVI_BUCKET_ODD_DHCP))
        return refusal ?: over_rate();

    if (message && !screened && !attributes->dhcp_trust) {
        const enum savi_reason flaw = check_client_datagram(ctx, packet);
        if (flaw) return refusal ?: flaw;
        packet->needs_screening =
            refusal || !(packet->from_dhcp_client || packet->multicast) ||
            !(packet->family == SAVI_IPV4 ? PER_HOOK(is_plain_dhcp4)(ctx, port, packet)
                                          : PER_HOOK(is_plain_dhcp6)(ctx, port, packet));
        if (packet->needs_screening) return refusal ?: SAVI_DHCP_UNSCREENED;
    }
    packet->needs_screening = refusal != SAVI_PASS;
    if (!refusal && attributes->dhcp_snooping)
        PER_HOOK(punt)(ctx, packet, SAVI_PUNT_DHCP_CLIENT, SAVI_PASS, 0);
    return refusal;
}

/* A MAP-E customer edge learns its rules from its own DHCPv6 exchange. */
static __always_inline void snoop_host_dhcp(hook_context* ctx, const struct savi_port* port,
                                            const struct packet* packet, enum packet_kind kind) {
    if (port->map_e_dhcp && packet->family == SAVI_IPV6 && packet->kind == kind &&
        (kind == KIND_DHCP_CLIENT || within_dhcp_rate(port, SAVI_BUCKET_DHCP)))
        PER_HOOK(punt)(ctx, packet, SAVI_PUNT_HOST_DHCP, SAVI_PASS,
                       kind == KIND_DHCP_CLIENT ? SAVI_FROM_HOST : 0);
}
