/* The types that the BPF programs and savid share. Most are pinned: maps.h says when a change needs a new
 * version of a map. */
#pragma once

#include <linux/types.h>

#include "drop_reasons.h"
#include "port_settings.h"

#ifndef __cplusplus
#define static_assert _Static_assert
#endif

enum {
    SAVI_LAYOUT_VERSION = 3, /* of the pin directory as a whole. Each map has its own version too */
    SAVI_MAX_PORTS = 8192,
    SAVI_MAX_COUNTERS = 65536,
    SAVI_MAX_REFUSALS = 65536,
    SAVI_MAX_REQUESTS = 16384,
    SAVI_MAX_SUBSCRIBERS = 16384, /* on all trunks */
    SAVI_MAX_VLAN_COUNTERS = 32768,
    SAVI_RING_BYTES = 4 << 20,
    SAVI_PUNT_BYTES = 4096, /* a longer frame is truncated */
    SAVI_SAMPLE_BYTES = 384,
    SAVI_MACS_PER_BINDING = 4,
    SAVI_CACHED_IPV4 = 2, /* addresses in a port's cache slot */
    SAVI_CACHED_IPV6 = 3,
    SAVI_ADDRESSES_PER_REQUEST = 4,
    SAVI_MAX_HOST_ADDRESSES = 16384,
    SAVI_MAX_UPSTREAM_MACS = 32768,
    SAVI_MAX_EXCLUSIONS = 1 << 22,
    SAVI_MAX_FORWARDING_RULES = 1 << 20,
    SAVI_OTHER_LINKS = 4, /* of a forwarding guest with several NICs */
    SAVI_MAX_PROBED = 4096,
    SAVI_ANSWERS_PER_PROBE = 4,
    SAVI_MAX_RELAYS = 4,
    SAVI_MAX_MAP_E_RULES = 1 << 19, /* of all rule sets, old and new */
    SAVI_MAX_UDPLITE_FLOWS = 8192,
    SAVI_MAX_UDPLITE_MINIMUMS = 4096,
    SAVI_MAX_SENDERS = 4096,

    SAVI_CHUNK_BYTES = 64,             /* of an SCTP chunk: its header, and the start of a ForCES message */
    SAVI_MARK_PROBE = 0x5a710001,      /* skb mark: savid made this frame */
    SAVI_MARK_REPLAY = 0x5a710002,     /* skb mark: a held frame, to enter by this port again */
    SAVI_MARK_SCREENED = 0x5a710003,   /* the same, for a DHCP message that savid has screened */
    SAVI_MARK_FOR_HOST = 0x5a710004,   /* savid's own frame, to enter by this port unjudged */
    SAVI_MARK_TO_GUEST = 0x5a710005,   /* savid's own frame for the guest of a reversed port */
    SAVI_MARK_FROM_GUEST = 0x5a710006, /* judged at a macvtap, so its parent must not learn from it */
    /* Added to REPLAY, SCREENED or FOR_HOST where the port has no egress hook. savid then sends the frame by
     * the bridge device, with the port's index as its priority. */
    SAVI_MARK_VIA_BRIDGE = 0x10,
    SAVI_MARK_JUDGE_AT_BRIDGE = 0x20, /* added too if the port has no tc filter at all */
    /* The sender of savid's ARP probes: 192.0.0.8, the dummy address of RFC 7600. */
    SAVI_PROBE_IPV4 = 0xc0000008,
    /* That of its neighbour solicitations is in fe80::5a71:0:0:0/80. */
    SAVI_PROBE_IPV6_GROUP = 0x5a71,
};

enum __attribute__((packed)) savi_family { SAVI_NOT_IP = 0, SAVI_IPV4 = 4, SAVI_IPV6 = 6 };

/* Numbered as in SAVI-MIB. */
enum __attribute__((packed)) savi_method { SAVI_MANUAL = 1, SAVI_SLAAC, SAVI_DHCP, SAVI_SEND };

/* Numbered as savi::Source. The first is from a savid that wrote none. */
enum __attribute__((packed)) savi_source {
    SAVI_SOURCE_UNKNOWN,
    SAVI_SOURCE_SNOOPING,
    SAVI_SOURCE_FILE,
    SAVI_SOURCE_SAVICTL,
    SAVI_SOURCE_SNMP,
    SAVI_SOURCE_IMPORT,
    SAVI_SOURCE_GUEST,
    SAVI_SOURCE_CLUSTER,
    SAVI_SOURCE_GUEST_BINDING,
};

/* Numbered as in SAVI-LINUX-MIB. */
enum __attribute__((packed)) savi_reason {
    SAVI_PASS = 0,
#define SAVI_ENUMERATOR(number, name, ...) name = (number),
    SAVI_DROP_REASONS(SAVI_ENUMERATOR)
#undef SAVI_ENUMERATOR
        SAVI_REASON_END,
};

struct savi_mac {
    __u8 octets[6];
} __attribute__((aligned(2)));

struct savi_ipv4 {
    __u8 octets[4];
} __attribute__((aligned(4)));

/* Where both families share a field, IPv4 takes the first four octets and the rest are zero. */
struct savi_ip {
    __u8 octets[16];
} __attribute__((aligned(4)));

/* VLAN IDs on the wire, without priority tags. Zero for none, and for the port's PVID. */
struct savi_vlan {
    __u16 outer;
    __u16 inner;
};

struct savi_key4 {
    __u32 ifindex;
    struct savi_vlan vlan;
    struct savi_ipv4 address;
};

struct savi_key6 {
    __u32 ifindex;
    struct savi_vlan vlan;
    struct savi_ip address;
};

enum { SAVI_PREFIX_KEY_BITS = 96 }; /* the bits of savi_prefix_key that precede the address */

struct savi_prefix_key {
    __u32 key_bits; /* SAVI_PREFIX_KEY_BITS + the prefix length */
    __u32 ifindex;
    struct savi_vlan vlan;
    __u32 ip_version;
    struct savi_ip address;
};

struct savi_binding {
    __u8 valid;     /* 0 while the address is tentative */
    __u8 used;      /* set by a frame from the owner and cleared by savid, to refresh the binding */
    __u8 mac_count; /* 0 allows any MAC */
    enum savi_method method;
    struct savi_mac macs[SAVI_MACS_PER_BINDING];
    /* The rest lets a restarted savid adopt what had not reached the disk. */
    __u32 transaction;
    __u64 created_ns; /* CLOCK_BOOTTIME, in two's complement if from an earlier boot */
    __u64 expires_ns;
    __u8 restated; /* its source declares it at each start, so it is not adopted */
    __u8 answers_promptly;
    enum savi_source source;
    __u8 service_tags;  /* its bridge filters VLANs of 802.1ad */
    __u8 excludes_from; /* 0, or the prefix's length plus one if `exclusions` has entries inside it */
    __u8 standby;       /* it may send from the address, but not use it in ARP or ND */
    __u8 unused[2];
};

struct savi_link {
    __u32 bridge;
    struct savi_vlan vlan;
};

/* Whether a port with `forwarding` may send from a prefix. The key has the link's bridge and VLAN. */
struct savi_forwarding_rule {
    struct savi_link guests_link; /* if a guest of another link has the prefix, and otherwise zero */
    __u8 open;
    __u8 remote; /* a guest of another host has it */
    __u8 unused[2];
};

/* The field's type for each kind in port_settings.h. */
typedef __u8 savi_flag;
typedef __u32 savi_number;
typedef enum __attribute__((packed)) { SAVI_ENFORCE, SAVI_MONITOR } savi_mode;
typedef enum __attribute__((packed)) { SAVI_NO_ADVERTS, SAVI_ROUTE_ADVERTS, SAVI_ALL_ADVERTS } savi_adverts;
typedef enum __attribute__((packed)) { SAVI_ONE_SUBSCRIBER, SAVI_VLAN_SUBSCRIBERS } savi_subscribers;
#define SAVI_SETTING_FIELD(name, kind, ...) savi_##kind name;

struct savi_attributes {
    SAVI_FAMILY_SETTINGS(SAVI_SETTING_FIELD)
};

/* A port has a token bucket for each kind of punt, so that no kind can starve another. */
enum savi_token_bucket {
    SAVI_BUCKET_DHCP,
    SAVI_BUCKET_ND,
    SAVI_BUCKET_DEFENCE,
    SAVI_BUCKET_CLAIM,
    SAVI_BUCKET_ANSWER,
    SAVI_BUCKET_SPOOF_ALERT,
    SAVI_BUCKET_SERVER_ALERT,
    SAVI_BUCKET_ROUTER_ALERT,
    SAVI_BUCKET_MAC_CONFLICT_ALERT,
    SAVI_BUCKET_MAC_LIMIT_ALERT,
    SAVI_BUCKET_BPDU_ALERT,
    SAVI_BUCKET_FORCES,
    SAVI_BUCKET_SAMPLE,
    SAVI_BUCKET_RULELESS_SAMPLE,
    SAVI_BUCKET_MAC_CONFLICT,
    SAVI_BUCKET_MAC_NOTICE, /* a MAC that passes, but that savid should know of */
    SAVI_BUCKET_BPDU,
    SAVI_BUCKET_ODD_DHCP, /* from another UDP port than a client's, as is a service's answer to a neighbour */
    SAVI_BUCKET_RESOLUTION, /* a refused ARP request or solicitation, or an upstream announcement */
    SAVI_BUCKET_ROUTER,
    SAVI_BUCKET_QUERY,
    SAVI_BUCKET_NEW_CLIENT4,
    SAVI_BUCKET_NEW_CLIENT6,
    SAVI_BUCKET_END,
};

/* What a port does with source MACs. */
enum __attribute__((packed)) savi_mac_role {
    SAVI_MACS_IGNORED,
    SAVI_MACS_UPSTREAM, /* inside the perimeter: they are recorded in upstream_macs */
    SAVI_MACS_GUEST,    /* it may use those that no other port owns */
};

/* A port's settings, which only savid writes. Each start fills a new map of them, so any field may change,
 * except that the name stays first: the next savid reads it. */
struct savi_port {
    char name[16];
    __u32 ifindex;
    __u32 link;          /* its bridge, or a routed port itself */
    __u64 interval_ns;   /* 1 s / rate_limit */
    __s64 mac_grant;     /* it may learn MACs until macs_learned reaches this */
    __u64 trial_ends_ns; /* unless it is 0, the programs then set the mode to monitor by themselves */
    __u32 new_clients4;  /* so many new DHCP clients a day pass unscreened, or with 0 all */
    __u32 new_clients6;
    __u32 vlan_macs; /* the most MACs that each subscriber of a trunk may have */
    struct savi_attributes ipv4;
    struct savi_attributes ipv6;
    SAVI_WHOLE_PORT_SETTINGS(SAVI_SETTING_FIELD)
    __u8 self_assigned; /* RFC 6620 or 7219 is on, so link-local sources need a binding too */
    __u8 hidden_tags;   /* the driver may take a VLAN tag off before XDP sees the frame */
    __u8 savi;          /* the attributes apply. Otherwise only the checks below do */
    __u8 map_e;
    __u8 map_e_dhcp; /* this host's DHCPv6 is punted, for its MAP-E option */
    __u8 udplite;
    __u8 udplite_for_host; /* no other watched interface sees the same datagrams of this host */
    __u8 forces;
    __u8 send;
    __u8 leasequery; /* leasequery servers are configured */
    __u8 probes;     /* savid probes for addresses on this link, and answers for their owners */
    __u16 pvid;
    __be16 vlan_protocol; /* of a bridge that filters VLANs, and otherwise 0 */
    enum savi_mac_role mac_role;
    __u8 holds_ipv4;      /* any source may still be bound: by first come, or by a late manager */
    __u8 is_guest_device; /* a tap, veth or macvtap */
    __u8 is_reversed;     /* the guest's frames pass the egress hook, and those for it the ingress hook */
    __u8 is_macvtap;
    __u8 both_tag_types; /* its bridge takes 802.1ad tags for VLANs too */
    __u8 one_link;       /* all VLANs of its bridge are one link */
    __u8 hears_relays;   /* replies to a DHCP relay behind it are punted */
    __u8 vrrp;           /* its guest is in a VRRP group, and may use its own addresses from a virtual MAC */
    struct savi_link other_links[SAVI_OTHER_LINKS]; /* of its guest's other NICs */
};

/* What a port's packets change. savid creates the entry, and after that only the programs write it. */
struct savi_port_state {
    __s64 macs_learned;  /* only ever grows */
    __u64 interval_ns;   /* the rate at which the buckets were last used */
    __u64 new_client[2]; /* the last DHCPv4 and DHCPv6 client that passed unscreened with no lease */
    __u64 due_ns[SAVI_BUCKET_END]; /* when each bucket is full again */
};

/* One VLAN of a trunk whose VLANs are subscribers. */
struct savi_vlan_key {
    __u32 ifindex;
    struct savi_vlan vlan;
};

/* An entry of the bridge's forwarding table. In fixed_macs the VLAN is 0, and the interface is a port on
 * which the MAC is always allowed, a link on which it is reserved, or 0 if it is reserved on all. */
struct savi_mac_key {
    __u32 ifindex;
    __u16 vlan;
    struct savi_mac mac;
};

enum savi_fixed_mac { SAVI_MAC_ALLOWED = 1, SAVI_MAC_RESERVED = 2 };

/* The times are of CLOCK_MONOTONIC, to a tick. */
struct savi_mac_holder {
    __u64 seen_ns; /* plain data from a bound source does not set it. 0 for never */
    __u32 ifindex;
    struct savi_vlan subscriber; /* whose entry in vlan_macs counts it */
};

/* A host behind a port that does not validate, with addresses at which savid can probe it. */
struct savi_upstream_host {
    __u64 seen_ns;
    __u64 served_ns; /* when it last acted as a router or a DHCP server, or 0 */
    __u32 ifindex;
    struct savi_ipv4 ipv4;
    struct savi_ip ipv6;
    struct savi_vlan vlan; /* in which it has those addresses */
    __u32 unused;
};

struct savi_counter_key {
    __u32 ifindex;
    enum savi_family family;
    enum savi_reason reason;
    __u8 by_savid; /* savid held and then dropped them. This gives each entry one writer */
    __u8 passed;   /* in monitor mode */
};

struct savi_vlan_counter_key {
    struct savi_counter_key of_port;
    struct savi_vlan vlan;
};

struct savi_counter {
    __u64 packets;
    __u64 octets;
};

/* The entry with nothing but an interface counts that port's other entries. */
struct savi_refusal_key {
    __u32 ifindex;
    struct savi_vlan vlan;
    struct savi_mac mac;
    struct savi_mac named_mac;
    enum savi_family family; /* SAVI_NOT_IP if the address does not matter */
    enum savi_reason reason;
    __u8 is_overflow; /* it stands for all further sources */
    __u8 unused;
    struct savi_ip address;
};

struct savi_refusal {
    __u64 packets;
    __u64 first_ns;
    __u64 last_ns;
    struct savi_refusal_key source; /* the latest, in an entry for many */
    __u64 is_incomplete;
};

/* The part of a port's cache slot for one IP version. */
struct savi_family_cache {
    __u64 quiet_until_ns;        /* until then, data from an unbound source is not punted */
    struct savi_counter unbound; /* drops in that time, which add to the map of counters */
    /* An octet for each length of the port's prefixes, plus one, from the longest in the lowest octet. */
    __u32 prefix_lengths;
    __u8 enforces;
    __u8 forwards;
    __u8 unused[2];
};

enum savi_blocked { SAVI_IPV4_BLOCKED = 1, SAVI_IPV6_BLOCKED = 2 };

#define SAVI_SEARCH_TRIE 0xffffffffU /* as prefix_lengths: there are too many, or they are not known yet */

/* What most frames of a port need, in an array slot, which is cheaper than a hash lookup. It only caches the
 * other maps, which a port uses if its slot is taken. The addresses are bound, untagged, to the MAC. */
struct savi_port_cache {
    __u32 ifindex;
    __u32 link;        /* 0 unless the port validates IPv4 */
    __u16 bridge_vlan; /* of an untagged frame */
    struct savi_mac mac;
    struct savi_ipv4 ipv4[SAVI_CACHED_IPV4];
    __u8 ipv4_bound[SAVI_CACHED_IPV4];
    __u8 ipv4_used[SAVI_CACHED_IPV4];
    __u8 blocked; /* enum savi_blocked, for any of the ports that map to this slot. A quarantine sets both */
    __u8 unused[3];
    struct savi_family_cache of_ipv4; /* it ends the first cache line */
    struct savi_ip ipv6[SAVI_CACHED_IPV6];
    __u8 ipv6_bound[SAVI_CACHED_IPV6];
    __u8 ipv6_used[SAVI_CACHED_IPV6];
    __u8 unused_too[10];
    struct savi_family_cache of_ipv6;
    __u8 spare[32];
};

struct savi_losses {
    __u64 ring_full;
    __u64 rate_limited;
    __u64 uncounted_drops;
    __u64 forces_chunks;
    __u64 udplite_flows;
    __u64 spare[3];
};

/* Never changes, since it tells how to read the other pins. */
struct savi_instance {
    __u64 layout_version;
    __u64 netns_cookie;
};

enum __attribute__((packed)) savi_punt_kind {
    SAVI_PUNT_DHCP_CLIENT = 1,
    SAVI_PUNT_DHCP_SERVER,
    SAVI_PUNT_ND,           /* or an ARP probe, or the answer to one */
    SAVI_PUNT_CLAIM,        /* a frame from an unbound source, or a router advertisement to screen */
    SAVI_PUNT_ALERT,        /* a drop to be logged */
    SAVI_PUNT_HOST_DHCP,    /* DHCPv6 of this host as a client, in either direction */
    SAVI_PUNT_SCTP_CHUNK,   /* a savi_chunk follows, in place of a frame */
    SAVI_PUNT_UDPLITE_FLOW, /* nothing follows: udplite_flows has a new entry */
    SAVI_PUNT_SAMPLE,       /* the start of a dropped frame, for savictl drops */
    SAVI_PUNT_DHCP_HELD,    /* a client's message that reaches no server until savid has screened it */
    SAVI_PUNT_FRAGMENT,     /* a later IPv6 fragment, which may be of a DHCPv6 reply */
    SAVI_PUNT_MAC,          /* a frame whose source MAC is refused, or else new to its port */
    SAVI_PUNT_BPDU,         /* one that has passed */
};

enum savi_punt_flags {
    SAVI_FROM_HOST = 1,   /* this host sent it out by the port */
    SAVI_FORWARDED = 2,   /* the same, but forwarded from an untrusted interface */
    SAVI_HELD = 4,        /* not yet counted: savid either sends it on, or counts it as dropped */
    SAVI_SAMPLED = 8,     /* if savid drops it, it is one of the port's samples */
    SAVI_SERVICE_TAG = 16 /* its outer tag is of 802.1ad */
};

/* A record of the ring buffer. The frame follows it. */
struct savi_punt {
    __u64 time_ns; /* CLOCK_BOOTTIME */
    __u32 ifindex;
    struct savi_vlan vlan;
    __u32 network_offset;
    __u32 transport_offset;
    __u32 packet_end; /* may lie beyond the copied bytes */
    enum savi_punt_kind kind;
    enum savi_family family;
    enum savi_reason reason;
    __u8 flags;        /* enum savi_punt_flags */
    __u32 length;      /* of the whole frame */
    __u16 bridge_vlan; /* in which the bridge would learn its source MAC */
    __u16 unused;
};

/* A DHCP request that awaits its reply. Only savid uses these: they are pinned to survive its crash. */
struct savi_request_key {
    __u64 client;
    __u32 ifindex;
    struct savi_vlan vlan;
    __u32 transaction;
    __u32 ip_version;
};

struct savi_request {
    __u64 expires_ns;
    struct savi_mac mac;
    __u8 confirm_count; /* the addresses of a DHCPv6 Confirm, which its reply does not repeat */
    __u8 unused;
    struct savi_ip confirming[SAVI_ADDRESSES_PER_REQUEST];
};

/* A DHCP client's identity, as a digest. The entry with ifindex 0 gives a port that holds a lease of it, or 0
 * if the lease is dormant or only sends from that MAC. Each further port has an entry of its own. */
struct savi_client_key {
    __u64 identity;
    __u32 ifindex;
    __u32 unused;
};

enum { SAVI_RULE_KEY_BITS = 32 }; /* the bits of savi_rule_key that precede the address */

struct savi_rule_key {
    __u32 key_bits;
    __u32 rule_set;
    struct savi_ip address;
};

/* A port belongs to the set if (port & mask) == value, and it is not below first. */
struct savi_port_set {
    __u16 mask;
    __u16 value;
    __u16 first;
};

/* RFC 7597 section 5. */
struct savi_rule {
    __u32 id;
    struct savi_ipv4 ipv4_prefix;
    __u16 psid;    /* if the EA bits hold none */
    __u8 ea_shift; /* from the end of the address to the end of the EA bits */
    __u8 ea_length;
    __u8 ea_psid_length; /* how many of the EA bits are the PSID */
    __u8 ipv4_length;    /* of what a subscriber gets: 32 for an address */
    __u8 psid_length;
    __u8 psid_offset;
    __u8 forwarding;
    __u8 draft_interface_id;
    __u8 ipv4_prefix_length;
    __u8 unused;
};

/* The MAP-E configuration of one interface. Replacing this entry swaps all of its rules at once. */
struct savi_domain {
    __u32 rule_set;
    __u8 customer_edge;
    __u8 relay_count;
    struct savi_port_set own_ports; /* this and the next three are a customer edge's */
    struct savi_ipv4 own_ipv4;
    struct savi_ipv4 own_ipv4_mask;
    struct savi_ip own_address;
    struct savi_ip relays[SAVI_MAX_RELAYS];
};

enum __attribute__((packed)) savi_check { SAVI_CHECK_MAP_E, SAVI_CHECK_UDPLITE };

/* One of the many senders behind an interface, whose packets a check has refused. */
struct savi_sender_key {
    __u32 ifindex;
    enum savi_check check;
    enum savi_family family;
    __u8 prefix_length;
    __u8 unused;
    struct savi_ip prefix;
};

struct savi_sender {
    __u64 packets;
    __u64 sample_due_ns; /* its own token bucket */
    __u64 last_seen_ns;  /* CLOCK_BOOTTIME */
    struct savi_ip last_source;
    enum savi_reason last_reason;
    __u8 unused[7];
};

struct savi_host_key {
    __u32 ip_version;
    struct savi_ip address;
};

enum savi_udplite_scope {
    SAVI_UDPLITE_IN,
    SAVI_UDPLITE_OUT,
    SAVI_UDPLITE_TRANSIT_IN,
    SAVI_UDPLITE_TRANSIT_OUT,
    SAVI_UDPLITE_DROPPED,   /* with index 0 only: of this host's, those that its kernel never saw */
    SAVI_UDPLITE_DELIVERED, /* with index 0 only, and written by savid: those that found a socket */
    SAVI_UDPLITE_SHORT,     /* with index 0 only: passed, and shorter than their coverage or their header */
};

enum savi_udplite_class {
    SAVI_UDPLITE_FULL,
    SAVI_UDPLITE_PARTIAL,
    SAVI_UDPLITE_ILLEGAL,
    SAVI_UDPLITE_DAMAGED,
    SAVI_UDPLITE_TOO_LOW,
    SAVI_UDPLITE_CLASS_END,
};

/* The index 0 holds the totals of this host. */
struct savi_udplite_key {
    __u32 ifindex;
    enum savi_udplite_scope scope;
};

struct savi_udplite_counts {
    __u64 datagrams[SAVI_UDPLITE_CLASS_END];
};

/* Valid datagrams for this host with partial coverage, which savid then matches to sockets. */
struct savi_udplite_flow {
    struct savi_ip source;
    struct savi_ip destination;
    __u16 source_port;
    __u16 destination_port;
    __u16 coverage;
    enum savi_family family;
    __u8 dropped;
};

/* What the socket iterator writes. */
struct savi_udplite_socket {
    __u64 inode;
    __u64 flags; /* udp_flags, or on older kernels pcflag */
    __u32 process;
    __u16 min_coverage;
    __u8 ipv6_only;
    __u8 has_udp_flags;
};

struct savi_chunk {
    struct savi_ip source;
    struct savi_ip destination;
    __u8 common_header[12];
    __u32 size; /* of the bytes below that are filled */
    __u8 bytes[SAVI_CHUNK_BYTES];
};

/* A key with padding would hash differently from one lookup to the next. */
static_assert(sizeof(struct savi_key4) == 12, "layout");
static_assert(sizeof(struct savi_key6) == 24, "layout");
static_assert(sizeof(struct savi_prefix_key) == 4 + SAVI_PREFIX_KEY_BITS / 8 + 16, "layout");
static_assert(sizeof(struct savi_binding) == 56, "layout");
static_assert(__builtin_offsetof(struct savi_port, name) == 0, "layout");
static_assert(sizeof(struct savi_port_cache) == 192, "layout");
static_assert(sizeof(struct savi_mac_key) == 12, "layout");
static_assert(sizeof(struct savi_upstream_host) == 48, "layout");
static_assert(sizeof(struct savi_counter_key) == 8, "layout");
static_assert(sizeof(struct savi_vlan_counter_key) == 12, "layout");
static_assert(sizeof(struct savi_refusal_key) == 40, "layout");
static_assert(sizeof(struct savi_punt) == 40, "layout");
static_assert(sizeof(struct savi_request_key) == 24, "layout");
static_assert(sizeof(struct savi_request) == 80, "layout");
static_assert(sizeof(struct savi_client_key) == 16, "layout");
static_assert(sizeof(struct savi_rule) == 20, "layout");
static_assert(sizeof(struct savi_sender_key) == 24, "layout");
static_assert(sizeof(struct savi_domain) == 100, "layout");
static_assert(sizeof(struct savi_udplite_flow) == 40, "layout");
