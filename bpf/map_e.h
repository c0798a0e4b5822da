/* RFC 7597 section 8.1: the inner IPv4 source and port must be those that the IPv6 source maps to. */
#pragma once

#include "ipv4.h"
#include "ipv6.h"
#include "maps.h"

enum {
    ICMP_ECHO_REPLY = 0,
    ICMP_UNREACHABLE = 3,
    ICMP_QUENCH = 4,
    ICMP_REDIRECTION = 5,
    ICMP_ECHO_REQUEST = 8,
    ICMP_EXPIRED = 11,
    ICMP_BAD_PARAMETER = 12,
    ICMP_TIMESTAMP_REQUEST = 13,
    ICMP_TIMESTAMP_REPLY = 14,
};

enum __attribute__((packed)) inner_state {
    INNER_UNSEEN, /* in a later IPv6 fragment */
    INNER_MALFORMED,
    INNER_LATER_FRAGMENT,
    INNER_WITHOUT_PORTS,
    INNER_WITH_PORTS,
};

/* The encapsulated packet, in host order. */
struct inner {
    __u32 source;
    __u32 destination;
    __u16 source_port;
    __u16 destination_port;
    enum inner_state state;
};

/* The first eight octets of a transport header, which even a first fragment and an ICMP quote must hold. */
union transport_start {
    struct {
        __be16 source;
        __be16 destination;
    } ports;
    struct {
        __u8 type;
        __u8 code;
        __be16 checksum;
        __be16 identifier;
        __be16 sequence;
    } icmp;
};

/* What an IPv6 address maps to. */
struct subscriber {
    __u32 ipv4;
    __u32 ipv4_mask;
    struct savi_port_set ports;
    __u16 psid;
};

static __always_inline bool has_ports(__u8 protocol) {
    return protocol == IPPROTO_TCP || protocol == IPPROTO_UDP || protocol == IPPROTO_UDPLITE ||
           protocol == IPPROTO_SCTP || protocol == IPPROTO_DCCP;
}

static __always_inline bool is_icmp_query(__u8 type) {
    return type == ICMP_ECHO_REQUEST || type == ICMP_ECHO_REPLY || type == ICMP_TIMESTAMP_REQUEST ||
           type == ICMP_TIMESTAMP_REPLY;
}

static __always_inline bool is_icmp_error(__u8 type) {
    return type == ICMP_UNREACHABLE || type == ICMP_QUENCH || type == ICMP_REDIRECTION ||
           type == ICMP_EXPIRED || type == ICMP_BAD_PARAMETER;
}

/* Section 8.2: the identifier of an ICMP query stands for both ports. */
static __always_inline bool read_ports(__u8 protocol, const union transport_start* start, __u16* source,
                                       __u16* destination) {
    const bool query = protocol == IPPROTO_ICMP && is_icmp_query(start->icmp.type);
    *source = bpf_ntohs(query ? start->icmp.identifier : start->ports.source);
    *destination = bpf_ntohs(query ? start->icmp.identifier : start->ports.destination);
    return query || has_ports(protocol);
}

static __always_inline enum inner_state parse_inner(hook_context* ctx, const struct packet* packet,
                                                    struct inner* inner) {
    if (packet->fragment_offset) return INNER_UNSEEN;
    struct iphdr ip;
    __u32 offset = packet->transport_offset;
    if (!packet_load(ctx, packet, offset, &ip, sizeof(ip)) || ip.version != 4 || ip.ihl < 5 ||
        bpf_ntohs(ip.tot_len) < ip.ihl * 4)
        return INNER_MALFORMED;
    inner->source = bpf_ntohl(ip.saddr);
    inner->destination = bpf_ntohl(ip.daddr);
    if (ip.frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET)) return INNER_LATER_FRAGMENT;

    const __u32 end = offset + bpf_ntohs(ip.tot_len);
    union transport_start start;
    offset += ip.ihl * 4;
    if (offset + sizeof(start) > end || !packet_load(ctx, packet, offset, &start, sizeof(start)))
        return INNER_WITHOUT_PORTS;
    if (read_ports(ip.protocol, &start, &inner->source_port, &inner->destination_port))
        return INNER_WITH_PORTS;
    if (ip.protocol != IPPROTO_ICMP || !is_icmp_error(start.icmp.type)) return INNER_WITHOUT_PORTS;

    /* An error quotes a packet that went the other way. */
    offset += sizeof(start);
    if (!packet_load(ctx, packet, offset, &ip, sizeof(ip)) || ip.ihl < 5 ||
        (ip.frag_off & bpf_htons(IPV4_FRAGMENT_OFFSET)))
        return INNER_WITHOUT_PORTS;
    offset += ip.ihl * 4;
    if (offset + sizeof(start) > end || !packet_load(ctx, packet, offset, &start, sizeof(start)))
        return INNER_WITHOUT_PORTS;
    return read_ports(ip.protocol, &start, &inner->destination_port, &inner->source_port)
               ? INNER_WITH_PORTS
               : INNER_WITHOUT_PORTS;
}

static __always_inline __u32 number_of(const struct savi_ipv4* address) {
    return bpf_ntohl(*(const __be32*)address);
}

static __always_inline __u64 half_of(const struct savi_ip* address, int half) {
    const __be32* words = (const __be32*)address + (half ? 2 : 0);
    return (__u64)bpf_ntohl(words[0]) << 32 | bpf_ntohl(words[1]);
}

static __always_inline const struct savi_rule* find_rule(const struct savi_domain* domain,
                                                         const struct savi_ip* address) {
    const struct savi_rule_key key = {SAVI_RULE_KEY_BITS + 128, domain->rule_set, *address};
    return bpf_map_lookup_elem(&map_e_rules, &key);
}

/* Sections 5.1 and 5.2 */
static __always_inline struct subscriber subscriber_of(const struct savi_rule* rule,
                                                       const struct savi_ip* address) {
    const __u64 high = half_of(address, 0);
    const __u32 shift = rule->ea_shift & 63;
    const __u64 shifted =
        rule->ea_shift >= 64 ? high >> shift : half_of(address, 1) >> shift | (high << 1) << (63 - shift);
    const __u64 ea = shifted & ((1ULL << rule->ea_length) - 1);
    const __u32 host_bits = 32 - rule->ipv4_length;
    const __u32 free_port_bits = 16 - rule->psid_offset - rule->psid_length;
    const __u16 psid = rule->psid | (ea & ((1U << rule->ea_psid_length) - 1));
    return (struct subscriber){
        .ipv4 = number_of(&rule->ipv4_prefix) | (ea >> rule->ea_psid_length) << host_bits,
        .ipv4_mask = ~0ULL << host_bits,
        .ports = {.mask = ((1U << rule->psid_length) - 1) << free_port_bits,
                  .value = psid << free_port_bits,
                  .first = rule->psid_offset ? 1U << (16 - rule->psid_offset) : 0},
        .psid = psid,
    };
}

/* A mask of zero is an address that is not shared. A later fragment has no port: it cannot be reassembled
 * unless the first one passes, so no state is needed and the order does not matter. */
static __always_inline bool port_fits(const struct savi_port_set* set, const struct inner* inner,
                                      __u16 port) {
    if (set->mask == 0 || inner->state == INNER_LATER_FRAGMENT) return true;
    return inner->state == INNER_WITH_PORTS && (port & set->mask) == set->value && port >= set->first;
}

static __always_inline bool is_relay(const struct savi_domain* domain, const struct savi_ip* address) {
    for (int i = 0; i < SAVI_MAX_RELAYS && i < domain->relay_count; i++)
        if (same_ip(&domain->relays[i], address)) return true;
    return false;
}

static __always_inline bool ends_here(const struct savi_domain* domain, const struct savi_ip* destination) {
    return domain->customer_edge ? same_ip(&domain->own_address, destination) : is_relay(domain, destination);
}

static __always_inline enum savi_reason check_inner_source(const struct savi_domain* domain,
                                                           const struct savi_ip* source,
                                                           const struct inner* inner) {
    const struct savi_rule* rule = find_rule(domain, source);
    if (!rule) return SAVI_MAP_E_NO_RULE;
    if (inner->state == INNER_UNSEEN) return SAVI_PASS;
    if (inner->state == INNER_MALFORMED) return SAVI_MAP_E_MALFORMED;
    const struct subscriber sender = subscriber_of(rule, source);
    if ((inner->source & sender.ipv4_mask) != sender.ipv4) return SAVI_MAP_E_SOURCE_ADDRESS;
    if (port_fits(&sender.ports, inner, inner->source_port)) return SAVI_PASS;
    return inner->state == INNER_WITH_PORTS ? SAVI_MAP_E_SOURCE_PORT : SAVI_MAP_E_NO_PORT;
}

/* For a packet to the relay, or to the customer edge. The latter's rule set has only forwarding rules. */
static __always_inline enum savi_reason check_arrival(const struct savi_domain* domain,
                                                      const struct savi_ip* source,
                                                      const struct inner* inner) {
    if (!domain->customer_edge || !is_relay(domain, source)) {
        const enum savi_reason reason = check_inner_source(domain, source, inner);
        if (reason || !domain->customer_edge) return reason;
    }
    if (inner->state == INNER_UNSEEN) return SAVI_PASS;
    if (inner->state == INNER_MALFORMED) return SAVI_MAP_E_MALFORMED;
    const bool own =
        (inner->destination & number_of(&domain->own_ipv4_mask)) == number_of(&domain->own_ipv4) &&
        port_fits(&domain->own_ports, inner, inner->destination_port);
    return own ? SAVI_PASS : SAVI_MAP_E_NOT_OWN;
}

/* Section 6. It tells a customer edge from a host behind it that has a tunnel of its own. */
static __always_inline bool is_map_address(const struct savi_rule* rule, const struct savi_ip* address) {
    const struct subscriber owner = subscriber_of(rule, address);
    const __u64 identifier = (__u64)owner.ipv4 << 16 | owner.psid;
    const __u64 not_overwritten = rule->ea_shift >= 64 ? ~0ULL : (1ULL << rule->ea_shift) - 1;
    return ((half_of(address, 1) ^ identifier << (rule->draft_interface_id ? 8 : 0)) & not_overwritten) == 0;
}

/* For a packet to any other address. */
static __always_inline enum savi_reason check_stray(const struct savi_domain* domain,
                                                    const struct packet* packet, const struct inner* inner) {
    /* A tunnel device may well decapsulate for any address of this host. */
    if (is_host_address(SAVI_IPV6, &packet->destination)) return SAVI_MAP_E_WRONG_DESTINATION;
    if (is_relay(domain, &packet->source))
        return domain->customer_edge ? SAVI_MAP_E_WRONG_DESTINATION : SAVI_PASS;
    const struct savi_rule* from = find_rule(domain, &packet->source);
    if (!from || !is_map_address(from, &packet->source)) return SAVI_PASS;
    const struct savi_rule* to = domain->customer_edge ? NULL : find_rule(domain, &packet->destination);
    const bool mesh = to && to->forwarding;
    return mesh ? check_inner_source(domain, &packet->source, inner) : SAVI_MAP_E_WRONG_DESTINATION;
}

VERIFIED_ONCE int PER_HOOK(check_map_e)(hook_context* ctx, const struct packet* packet,
                                        enum savi_reason flaw) {
    if (!packet) return SAVI_MALFORMED;
    if (packet->family == SAVI_NOT_IP) return flaw == SAVI_TOO_DEEP ? flaw : SAVI_PASS;
    const bool hidden = flaw && flaw != SAVI_MALFORMED && is_extension_header(packet->protocol);
    if (packet->family != SAVI_IPV6 || !(hidden || packet->protocol == IPPROTO_IPIP)) return SAVI_PASS;
    const __u32 ifindex = packet->ifindex; /* Linux 6.1 wants a key on the stack */
    const struct savi_domain* domain = bpf_map_lookup_elem(&map_e_domains, &ifindex);
    if (!domain) return SAVI_PASS;
    const bool arrives = ends_here(domain, &packet->destination);
    if (hidden)
        return arrives || is_host_address(SAVI_IPV6, &packet->destination) ? SAVI_MAP_E_MALFORMED : SAVI_PASS;

    struct inner inner = {};
    inner.state = flaw ? INNER_MALFORMED : parse_inner(ctx, packet, &inner);
    return arrives ? check_arrival(domain, &packet->source, &inner) : check_stray(domain, packet, &inner);
}
