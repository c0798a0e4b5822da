/* Decides whether a DHCP server may see a client's message. A server trusts the identity in the message, so a
 * guest could release or replace a neighbour's lease. A message passes here if all servers parse it alike,
 * and it names no lease or identity of another port. savid screens the rest. */
#pragma once

#include "bindings.h"
#include "dhcp.h"
#include "punt.h"

#define SAVI_DIGEST_STEP 0x9e3779b97f4a7c15ULL
#define SAVI_DIGEST_FIRST_FACTOR 0xbf58476d1ce4e5b9ULL
#define SAVI_DIGEST_SECOND_FACTOR 0x94d049bb133111ebULL

enum {
    MAX_DHCP_OPTIONS = 48,
    MAX_ASSOCIATIONS = 16,
    USUAL_ASSOCIATIONS = 2,
    MAX_IDENTIFIER_SIZE = 130,
    HARDWARE_ETHERNET = 1
};
enum { DHCP4_DISCOVER = 1, DHCP4_REQUEST = 3, DHCP4_DECLINE = 4, DHCP4_RELEASE = 7, DHCP4_INFORM = 8 };
enum {
    OPTION4_PAD = 0,
    OPTION4_REQUESTED_ADDRESS = 50,
    OPTION4_OVERLOAD = 52,
    OPTION4_MESSAGE_TYPE = 53,
    OPTION4_CLIENT_ID = 61,
    OPTION4_RAPID_COMMIT = 80,
    OPTION4_RELAY_AGENT = 82,
    OPTION4_SUBNET_SELECTION = 118,
    OPTION4_END = 255,
};
enum {
    DHCP6_SOLICIT = 1,
    DHCP6_REQUEST = 3,
    DHCP6_RENEW = 5,
    DHCP6_REBIND = 6,
    DHCP6_RELEASE = 8,
    DHCP6_DECLINE = 9,
    DHCP6_RELAY_FORWARD = 12,
    DHCP6_HEADER_SIZE = 4,
};
enum {
    OPTION6_CLIENT_ID = 1,
    OPTION6_IA_NA = 3,
    OPTION6_IA_TA = 4,
    OPTION6_IA_ADDRESS = 5,
    OPTION6_RAPID_COMMIT = 14,
    OPTION6_INTERFACE_ID = 18,
    OPTION6_IA_PD = 25,
    OPTION6_IA_PREFIX = 26,
    OPTION6_REMOTE_ID = 37,
    OPTION6_SUBSCRIBER_ID = 38,
    OPTION6_CLIENT_MAC = 79,
    IA_PREFIX_ADDRESS_OFFSET = 9,
};

enum { BOOTP_HARDWARE_SIZE_OFFSET = 2, BOOTP_CLIENT_OFFSET = 12, BOOTP_HARDWARE_OFFSET = 28 };

/* What one step through the options finds. */
enum step { STEP_NEXT, STEP_DONE, STEP_SCREEN };

struct client_message {
    __u64 identity;   /* the digest of the client identifier, or of the DUID */
    __u64 new_client; /* the sum of the DHCPv6 associations for which the port has no lease */
    struct savi_ip address;
    __u32 offset;          /* of the next option */
    __u32 association_end; /* of the IA option that the offset is in */
    __u8 type;
    __u8 associations;
    bool has_identity;
    bool has_address;
    bool rapid_commit;
    bool gives_up; /* a release or a decline */
};

/* One step of an identity's digest, seeded with the IP version. It must match user/net/dhcp.cpp. */
static __always_inline __u64 digest_octet(__u64 digest, __u8 octet) {
    __u64 mixed = digest + SAVI_DIGEST_STEP * (octet + 1U);
    mixed = (mixed ^ mixed >> 30) * SAVI_DIGEST_FIRST_FACTOR;
    mixed = (mixed ^ mixed >> 27) * SAVI_DIGEST_SECOND_FACTOR;
    return digest + (mixed ^ mixed >> 31);
}

/* The identity of a DHCPv4 client that sends no identifier. It equals that of the usual one, its MAC. */
static __always_inline __u64 identity_of_mac(const struct savi_mac* mac) {
    __u64 digest = digest_octet(SAVI_IPV4, HARDWARE_ETHERNET);
    for (__u32 i = 0; i < sizeof(*mac); i++) digest = digest_octet(digest, mac->octets[i]);
    return digest;
}

static __always_inline bool has_lease(const struct savi_mac* mac) {
    const struct savi_client_key key = {identity_of_mac(mac), 0, 0};
    return bpf_map_lookup_elem(&clients, &key) != NULL;
}

enum lease_holder { HELD_BY_NOBODY, HELD_HERE, HELD_ELSEWHERE };

/* Returns an enum lease_holder. It is a call, since its key would not fit on its callers' stack. */
VERIFIED_ONCE int PER_HOOK(holder_of)(const struct packet* packet, __u64 identity) {
    if (!packet) return HELD_ELSEWHERE;
    struct savi_client_key key = {identity, 0, 0};
    const __u32* holder = bpf_map_lookup_elem(&clients, &key);
    if (!holder || *holder == 0) return HELD_BY_NOBODY;
    if (packet->from_subscriber) return HELD_ELSEWHERE; /* only savid knows in which VLAN */
    key.ifindex = packet->ifindex;
    return *holder == packet->ifindex || bpf_map_lookup_elem(&clients, &key) ? HELD_HERE : HELD_ELSEWHERE;
}

/* On a port with a limit, savid counts the clients. So many a day pass without it, in case it is down. */
VERIFIED_ONCE int PER_HOOK(admits_new_client)(const struct savi_port* port, __u64 client, bool ipv6) {
    const __u64 day_ns = 86400 * SECOND_NS;
    if (!port) return false;
    const __u32 most = ipv6 ? port->new_clients6 : port->new_clients4;
    if (!most) return true;
    struct savi_port_state* state = state_of(port);
    if (!state) return false;
    __u64* last = ipv6 ? &state->new_client[1] : &state->new_client[0];
    if (*last != client &&
        !take_token(ipv6 ? &state->due_ns[SAVI_BUCKET_NEW_CLIENT6] : &state->due_ns[SAVI_BUCKET_NEW_CLIENT4],
                    day_ns / most, day_ns - day_ns / most + 1))
        return false;
    *last = client;
    return true;
}

/* Only its holder may release a lease, and only if the message can be punted. */
static __always_inline bool may_give_up(const struct packet* packet, const struct client_message* message) {
    return !ring_has_backlog() &&
           PER_HOOK(ownership)(packet, &message->address, &packet->source_mac) == OWNED;
}

VERIFIED_ONCE int PER_HOOK(read_identity)(hook_context* ctx, struct client_message* message, __u32 offset,
                                          __u32 size) {
    if (!message || message->has_identity || size > MAX_IDENTIFIER_SIZE) return STEP_SCREEN;
    message->has_identity = true;
    for (__u32 i = 0; i < MAX_IDENTIFIER_SIZE && i < size; i++) {
        __u8 octet;
        if (!frame_load(ctx, offset + i, &octet, sizeof(octet))) return STEP_SCREEN;
        message->identity = digest_octet(message->identity, octet);
    }
    return STEP_NEXT;
}

VERIFIED_ONCE int PER_HOOK(read_option4)(hook_context* ctx, const struct packet* packet,
                                         struct client_message* message) {
    if (!packet || !message) return STEP_SCREEN;
    __u8 code;
    __u8 size;
    /* With no end option, a server on a raw socket reads on into the frame's padding. */
    if (!packet_load(ctx, packet, message->offset++, &code, sizeof(code)))
        return packet->end == packet->length ? STEP_DONE : STEP_SCREEN;
    if (code == OPTION4_END) return STEP_DONE;
    if (code == OPTION4_PAD) return STEP_NEXT;
    if (!packet_load(ctx, packet, message->offset++, &size, sizeof(size))) return STEP_SCREEN;
    const __u32 value = message->offset;
    message->offset += size;
    if (message->offset > packet->end || code == OPTION4_OVERLOAD || code == OPTION4_RELAY_AGENT ||
        code == OPTION4_SUBNET_SELECTION)
        return STEP_SCREEN;

    if (code == OPTION4_CLIENT_ID) return PER_HOOK(read_identity)(ctx, message, value, size);
    if (code == OPTION4_RAPID_COMMIT) message->rapid_commit = true;
    if (code == OPTION4_MESSAGE_TYPE &&
        (message->type || size != 1 || !frame_load(ctx, value, &message->type, 1) || !message->type))
        return STEP_SCREEN;
    if (code == OPTION4_REQUESTED_ADDRESS) {
        if (message->has_address || size != sizeof(struct savi_ipv4) ||
            !frame_load(ctx, value, &message->address, sizeof(struct savi_ipv4)))
            return STEP_SCREEN;
        message->has_address = true;
    }
    return STEP_NEXT;
}

VERIFIED_ONCE int PER_HOOK(is_plain_dhcp4)(hook_context* ctx, const struct savi_port* port,
                                           const struct packet* packet) {
    if (!port || !packet) return false;
    const __u32 start = packet->transport_offset + sizeof(struct udphdr);
    struct client_message message = {.identity = SAVI_IPV4, .offset = start + BOOTP_OPTIONS_OFFSET};
    __be32 word;
    if (!packet_load(ctx, packet, start + BOOTP_COOKIE_OFFSET, &word, sizeof(word))) return false;
    int step = word == bpf_htonl(DHCP4_COOKIE) ? STEP_NEXT : STEP_DONE;
    for (int i = 0; i < MAX_DHCP_OPTIONS && step == STEP_NEXT; i++)
        step = PER_HOOK(read_option4)(ctx, packet, &message);
    if (step != STEP_DONE || !frame_load(ctx, start + BOOTP_RELAY_OFFSET, &word, sizeof(word)) || word != 0)
        return false;
    if (message.type == DHCP4_INFORM ||
        (message.type == DHCP4_DISCOVER && !message.rapid_commit && !port->new_clients4))
        return true; /* these change no lease */

    struct savi_mac hardware;
    __u8 size;
    if (!frame_load(ctx, start + BOOTP_HARDWARE_SIZE_OFFSET, &size, sizeof(size)) ||
        size != sizeof(hardware) ||
        !frame_load(ctx, start + BOOTP_HARDWARE_OFFSET, &hardware, sizeof(hardware)) ||
        !same_mac(&hardware, &packet->source_mac))
        return false;
    const __u64 by_mac = identity_of_mac(&hardware);
    if (!message.has_identity) message.identity = by_mac;
    const bool asks_for_offer = message.type == DHCP4_DISCOVER && !message.rapid_commit;
    if (PER_HOOK(holder_of)(packet, by_mac) == HELD_ELSEWHERE && !asks_for_offer) return false;
    const enum lease_holder holder = PER_HOOK(holder_of)(packet, message.identity);
    if (holder == HELD_ELSEWHERE && !asks_for_offer) return false;
    if (message.type == DHCP4_RELEASE)
        return frame_load(ctx, start + BOOTP_CLIENT_OFFSET, &message.address, sizeof(struct savi_ipv4)) &&
               may_give_up(packet, &message);
    if (message.type == DHCP4_DECLINE)
        return !port->new_clients4 && (!message.has_address || may_give_up(packet, &message));
    if (message.type != 0 && message.type != DHCP4_DISCOVER && message.type != DHCP4_REQUEST) return false;
    if (!port->new_clients4 || (holder == HELD_HERE && message.type != DHCP4_REQUEST)) return true;
    if (holder == HELD_HERE) {
        /* Some servers lease one client as many addresses as it names. */
        if (!message.has_address &&
            !frame_load(ctx, start + BOOTP_CLIENT_OFFSET, &message.address, sizeof(struct savi_ipv4)))
            return false;
        if (PER_HOOK(ownership)(packet, &message.address, &packet->source_mac) == OWNED) return true;
        message.identity += *(const __u32*)&message.address;
    }
    return PER_HOOK(admits_new_client)(port, message.identity, false);
}

struct option6 {
    __be16 code;
    __be16 size;
};

/* The first pass, since the DUID may follow the associations. */
VERIFIED_ONCE int PER_HOOK(read_option6)(hook_context* ctx, const struct packet* packet,
                                         struct client_message* message) {
    struct option6 option;
    if (!packet || !message) return STEP_SCREEN;
    if (message->offset == packet->end) return STEP_DONE;
    if (!packet_load(ctx, packet, message->offset, &option, sizeof(option))) return STEP_SCREEN;
    const __u32 value = message->offset + sizeof(option);
    message->offset = value + bpf_ntohs(option.size);
    if (option.code == bpf_htons(OPTION6_INTERFACE_ID) || option.code == bpf_htons(OPTION6_REMOTE_ID) ||
        option.code == bpf_htons(OPTION6_SUBSCRIBER_ID) || option.code == bpf_htons(OPTION6_CLIENT_MAC))
        return STEP_SCREEN;
    if (option.code == bpf_htons(OPTION6_RAPID_COMMIT)) message->rapid_commit = true;
    if (option.code != bpf_htons(OPTION6_CLIENT_ID)) return STEP_NEXT;
    return PER_HOOK(read_identity)(ctx, message, value, bpf_ntohs(option.size));
}

/* A lease of DHCPv6 belongs to an association, which is the DUID with the kind and the ID of an IA option. */
VERIFIED_ONCE int PER_HOOK(check_option6)(hook_context* ctx, const struct packet* packet,
                                          struct client_message* message) {
    struct option6 option;
    if (!packet || !message) return STEP_SCREEN;
    if (message->offset == packet->end) return STEP_DONE;
    if (!packet_load(ctx, packet, message->offset, &option, sizeof(option))) return STEP_SCREEN;
    const __u16 code = bpf_ntohs(option.code);
    const __u32 value = message->offset + sizeof(option);
    const bool inside = message->offset < message->association_end;
    message->offset = value + bpf_ntohs(option.size);

    if (inside) {
        if (message->offset > message->association_end) return STEP_SCREEN;
        if (!message->gives_up || (code != OPTION6_IA_ADDRESS && code != OPTION6_IA_PREFIX)) return STEP_NEXT;
        const __u32 address = value + (code == OPTION6_IA_PREFIX ? IA_PREFIX_ADDRESS_OFFSET : 0);
        return frame_load(ctx, address, &message->address, sizeof(message->address)) &&
                       may_give_up(packet, message)
                   ? STEP_NEXT
                   : STEP_SCREEN;
    }
    if (code != OPTION6_IA_NA && code != OPTION6_IA_TA && code != OPTION6_IA_PD) return STEP_NEXT;
    __u8 id[4];
    message->association_end = message->offset;
    message->offset = value + (code == OPTION6_IA_TA ? 1 : 3) * sizeof(id);
    if (message->offset > message->association_end || ++message->associations > MAX_ASSOCIATIONS ||
        !frame_load(ctx, value, id, sizeof(id)))
        return STEP_SCREEN;
    __u64 association = digest_octet(message->identity, code);
    for (__u32 i = 0; i < sizeof(id); i++) association = digest_octet(association, id[i]);
    const enum lease_holder holder = PER_HOOK(holder_of)(packet, association);
    if (holder == HELD_BY_NOBODY) message->new_client += association;
    return holder == HELD_ELSEWHERE ? STEP_SCREEN : STEP_NEXT;
}

VERIFIED_ONCE int PER_HOOK(is_plain_dhcp6)(hook_context* ctx, const struct savi_port* port,
                                           const struct packet* packet) {
    if (!port || !packet) return false;
    const __u32 start = packet->transport_offset + sizeof(struct udphdr);
    struct client_message message = {.identity = SAVI_IPV6, .offset = start + DHCP6_HEADER_SIZE};
    if (!frame_load(ctx, start, &message.type, sizeof(message.type)) || message.type == DHCP6_RELAY_FORWARD)
        return false;
    int step = STEP_NEXT;
    for (int i = 0; i < MAX_DHCP_OPTIONS && step == STEP_NEXT; i++)
        step = PER_HOOK(read_option6)(ctx, packet, &message);
    if (step != STEP_DONE) return false;

    message.gives_up = message.type == DHCP6_RELEASE || message.type == DHCP6_DECLINE;
    if (!message.gives_up && message.type != DHCP6_REQUEST && message.type != DHCP6_RENEW &&
        message.type != DHCP6_REBIND && !(message.type == DHCP6_SOLICIT && message.rapid_commit))
        return true; /* it changes no lease */
    message.offset = start + DHCP6_HEADER_SIZE;
    step = STEP_NEXT;
    for (int i = 0; i < MAX_DHCP_OPTIONS && step == STEP_NEXT; i++)
        step = PER_HOOK(check_option6)(ctx, packet, &message);
    if (step != STEP_DONE || (message.type == DHCP6_DECLINE && port->new_clients6)) return false;
    return !port->new_clients6 || !message.new_client || message.gives_up ||
           (message.associations <= USUAL_ASSOCIATIONS &&
            PER_HOOK(admits_new_client)(port, message.new_client, true));
}

/* The server must receive exactly the datagram that is punted. */
static __always_inline enum savi_reason check_client_datagram(hook_context* ctx,
                                                              const struct packet* packet) {
    struct udphdr udp;
    if (packet->fragmented) return SAVI_BAD_FRAGMENT;
    if (packet->length > SAVI_PUNT_BYTES) return SAVI_TOO_DEEP;
    /* GSO would split the message into several. A zero or multicast MAC identifies no client. */
    const struct savi_mac none = {};
    if (frame_is_gso(ctx) || (packet->source_mac.octets[0] & 1) || same_mac(&packet->source_mac, &none) ||
        !frame_load(ctx, packet->transport_offset, &udp, sizeof(udp)) ||
        packet->transport_offset + bpf_ntohs(udp.len) != packet->end)
        return SAVI_MALFORMED;
    return SAVI_PASS;
}

/* Whether a DHCPv4 client sends from the address that it says it has, as in a renewal. */
static __always_inline bool sends_from_client_address(hook_context* ctx, const struct packet* packet) {
    __be32 client;
    return packet->family == SAVI_IPV4 &&
           packet_load(ctx, packet, packet->transport_offset + sizeof(struct udphdr) + BOOTP_CLIENT_OFFSET,
                       &client, sizeof(client)) &&
           client == *(const __be32*)&packet->source;
}
