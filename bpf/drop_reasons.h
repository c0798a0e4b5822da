/* Why a frame is dropped: the one table, for the BPF programs and for savid. */
#pragma once

/* The categories:
 *   no_binding   SAVI: a binding would have let the frame pass, so it may be held while one is sought
 *   unreadable   SAVI: the frame cannot be judged, and may be of no IP version
 *   link_layer   SAVI: its Ethernet header, whatever follows that
 *   savi         SAVI: any other cause
 *   map_e_ipv4, map_e_ipv6   what RFC 8389 section 4.1.2 counts as invalid in that version
 *   udplite
 * The alerts: none, spoofing, rogue_server, rogue_router, mac_conflict, mac_limit, bpdu.
 * The number is that of SAVI-LINUX-MIB and of the pinned counters, so rows are only ever appended. */

/* clang-format off */
/* X(number, name in BPF, name for users, category, alert, meaning) */
#define SAVI_DROP_REASONS(X) \
    X(1, SAVI_UNBOUND_SOURCE, unbound_source, no_binding, spoofing, \
      "the source is not bound to this port") \
    X(2, SAVI_WRONG_MAC, wrong_mac, no_binding, spoofing, "the source is bound to another MAC") \
    X(3, SAVI_UNSPECIFIED_SOURCE, unspecified_source, savi, spoofing, \
      "this message needs a source address") \
    X(4, SAVI_ARP_SENDER, arp_sender, no_binding, spoofing, \
      "the ARP sender is not bound to this port and MAC") \
    X(5, SAVI_ND_TARGET, nd_target, no_binding, spoofing, \
      "the advertised target is not bound to this port") \
    X(6, SAVI_ND_LINK_LAYER, nd_link_layer, savi, spoofing, "an ND option names another MAC") \
    X(7, SAVI_ROGUE_DHCP_SERVER, rogue_dhcp_server, savi, rogue_server, \
      "a DHCP server message from an untrusted port") \
    X(8, SAVI_ROGUE_ROUTER, rogue_router, savi, rogue_router, \
      "a router advertisement or redirect from a guest") \
    X(9, SAVI_BAD_FRAGMENT, bad_fragment, savi, none, \
      "fragmented ND or DHCP, or a fragment that hides its headers or poses as DHCP") \
    X(10, SAVI_TOO_DEEP, too_deep, unreadable, none, \
      "too many tags, headers or options to judge, or too long a DHCP message") \
    X(11, SAVI_MALFORMED, malformed, unreadable, none, "a truncated or inconsistent header") \
    X(12, SAVI_RATE_LIMIT, rate_limit, savi, none, \
      "DHCP, DAD, ARP probes or router solicitations over the port's rate_limit") \
    X(13, SAVI_TENTATIVE_SOURCE, tentative_source, no_binding, none, "the source is still being verified") \
    X(14, SAVI_MAP_E_NO_RULE, map_e_no_rule, map_e_ipv6, none, "no rule matches the IPv6 source") \
    X(15, SAVI_MAP_E_WRONG_DESTINATION, map_e_wrong_destination, map_e_ipv6, none, \
      "the IPv6 destination is not the tunnel's end") \
    X(16, SAVI_MAP_E_SOURCE_ADDRESS, map_e_source_address, map_e_ipv4, spoofing, \
      "the IPv4 source is not the subscriber's") \
    X(17, SAVI_MAP_E_SOURCE_PORT, map_e_source_port, map_e_ipv4, spoofing, \
      "the source port is outside the port set") \
    X(18, SAVI_MAP_E_NO_PORT, map_e_no_port, map_e_ipv4, none, \
      "a packet from a shared address has no port") \
    X(19, SAVI_MAP_E_NOT_OWN, map_e_not_own, map_e_ipv4, none, \
      "the IPv4 destination or port is not this CE's") \
    X(20, SAVI_MAP_E_MALFORMED, map_e_malformed, map_e_ipv4, none, "the IPv4 header is damaged or hidden") \
    X(21, SAVI_UDPLITE_BAD_COVERAGE, udplite_bad_coverage, udplite, none, \
      "the checksum coverage is illegal") \
    X(22, SAVI_UDPLITE_BAD_CHECKSUM, udplite_bad_checksum, udplite, none, "the checksum is zero or wrong") \
    X(23, SAVI_UDPLITE_LOW_COVERAGE, udplite_low_coverage, udplite, none, \
      "the coverage is below the configured minimum") \
    X(24, SAVI_DHCP_NOT_HOLDER, dhcp_not_holder, savi, none, \
      "it releases or declines a lease that is not its own") \
    X(25, SAVI_DHCP_IDENTITY, dhcp_identity, savi, none, \
      "it poses as a DHCP client that is alive on another port") \
    X(26, SAVI_DHCP_AMBIGUOUS, dhcp_ambiguous, savi, none, \
      "DHCP servers could read it in more than one way") \
    X(27, SAVI_DHCP_UNSCREENED, dhcp_unscreened, savi, none, \
      "an unusual DHCP message, which savid was not there to screen") \
    X(28, SAVI_MAC_CONFLICT, mac_conflict, link_layer, mac_conflict, "the source MAC is another's") \
    X(29, SAVI_MAC_LIMIT, mac_limit, link_layer, mac_limit, "the port has no room for another MAC") \
    X(30, SAVI_BPDU, bpdu, link_layer, bpdu, "a spanning tree BPDU from a port with block_bpdu") \
    X(31, SAVI_DHCP_RELAY, dhcp_relay, savi, none, \
      "a relay agent's option, or a Relay-forward, from a port without dhcp_relay") \
    X(32, SAVI_DHCP_LIMIT, dhcp_limit, savi, none, "more DHCP clients than the port may have") \
    X(33, SAVI_BAD_QUERY, bad_query, savi, none, \
      "an MLD or IGMP message that could make a snooping bridge take neighbours out of a group") \
    X(34, SAVI_SHARED_ADDRESS, shared_address, no_binding, none, \
      "ARP or ND for an address that an earlier guest has too, and answers for") \
    X(35, SAVI_QUARANTINE, quarantine, link_layer, none, "the port has quarantine set") \
    X(36, SAVI_BLOCKED_VERSION, blocked_version, savi, none, "the port has block_ipv4 or block_ipv6 set") \
    X(37, SAVI_BLOCKED_QUERY, blocked_query, savi, none, "an IGMP or MLD query from a port with block_queries")
/* clang-format on */
