/* The settings of a port: one table for the BPF programs, savid, savictl and the manual. After a change, run
 * scripts/port_settings.py, which writes the manual's lists from these rows.
 *
 * The columns:
 *
 * - name: the key in the file, the flag of `savictl port set`, the field of PortPolicy and the stored name.
 * - kind: flag, number, mode, adverts or subscribers. A flag is 0 or 1, the mode is 1 for monitor, adverts
 * are 0 for none, 1 for routes and 2 for all, and subscribers are 1 for vlan.
 * - default, least, most: its values.
 * - stricter: which value drops more. One of lower, higher, lower_but_zero (0 is no limit) and neither.
 * - help: one line of plain text, for --help and the sample file.
 * - manual: Markdown for the reference and the man page. No program reads it. */
#pragma once

/* clang-format off */

/* Those with a value for each IP version: the attributes of RFC 7513 section 4.2, and the limit of 11.5. */
#define SAVI_FAMILY_SETTINGS(X)                                                                            \
    X(trust, flag, 0, 0, 1, lower, "Pass everything, and believe its servers and routers",                 \
      "Everything passes, and the port's DHCP servers and routers are believed")                           \
    X(dhcp_trust, flag, 0, 0, 1, lower, "Believe DHCP server messages from it",                            \
      "DHCP servers and relays may answer from the port")                                                  \
    X(dhcp_snooping, flag, 1, 0, 1, neither, "Bind the leases of its clients",                             \
      "The leases of its clients become bindings")                                                         \
    X(data_snooping, flag, 0, 0, 1, neither, "Ask the leasequery servers about a source that has no binding", \
      "A frame from an unbound source starts a [leasequery](data-snooping.md)")                            \
    X(validating, flag, 1, 0, 1, higher, "Drop what comes from unbound sources",                           \
      "A frame needs a binding for its source")                                                            \
    X(max_bindings, number, 256, 0, 1000000, lower, "The most bindings for each IP version",               \
      "The most bindings for each IP version. Once it is set, it also raises the [limit on leases]" \
      "(filtering.md#dhcp-clients). Raise it for nested guests, an access point or a downstream switch")

/* Those with one value for the port. */
#define SAVI_WHOLE_PORT_SETTINGS(X)                                                                        \
    X(mode, mode, 0, 0, 1, lower, "Drop, or only count",                                                   \
      "`enforce` drops, and `monitor` only counts and reports")                                            \
    X(rate_limit, number, 100, 1, 1000000, lower, "DHCP or DAD messages a second",                         \
      "Messages a second, for each of three kinds: DHCP; [address checks](learning.md#probes) and router " \
      "solicitations together; and frames from new sources. Two seconds' worth may come at once")          \
    X(mac_guard, flag, 1, 0, 1, higher, "Drop frames whose source MAC is another's",                       \
      "A frame from [another's MAC](guests.md#macs) is dropped")                                           \
    X(max_macs, number, 0, 0, 1000000, lower_but_zero, "The most source MACs, or 0 to leave that to max_bindings", \
      "The [most source MACs](guests.md#limits). 1 pins the declared MAC, and with 0 only `max_bindings` " \
      "limits them")                                                                                       \
    X(block_bpdu, flag, 0, 0, 1, higher, "Drop its spanning tree BPDUs; by default true on a tap or veth",   \
      "Spanning tree [BPDUs](guests.md#bpdus) are dropped. On a validating tap or veth the default is `true`") \
    X(forwarding, flag, 0, 0, 1, lower, "Pass IP sources that are neither on this link nor another guest's", \
      "IP packets may have [any source](exceptions.md#forwarding) that is neither on this link nor another " \
      "guest's")                                                                                           \
    X(router_advertisements, adverts, 0, 0, 2, lower, "Let it announce routes of its own, or be a router", \
      "With `routes` it may [announce](exceptions.md#router-advertisements) routes and prefixes of its own. " \
      "With `all` it is a router")                                                                         \
    X(dhcp_relay, flag, 0, 0, 1, lower, "Let it relay DHCP, and use the leases of its clients",            \
      "It may [relay DHCP](exceptions.md#dhcp-relays), and use the leases that it fetches for its clients") \
    X(first_come, flag, 1, 0, 1, lower, "Let it claim free addresses by SLAAC or ARP",                     \
      "It may claim free addresses. With `false`, only link-local ones and the one that SLAAC makes of its MAC") \
    X(share_addresses, flag, 1, 0, 1, lower, "Share an address that a manager gives to two guests",        \
      "With `false`, only the first guest gets an address that a manager [gives to two]"                   \
      "(managers.md#one-address-for-two-guests)")                                                          \
    X(block_queries, flag, 0, 0, 1, higher, "Drop its IGMP and MLD queries",                               \
      "Its IGMP and MLD [queries](filtering.md#multicast-queries) are dropped")                            \
    X(block_ipv4, flag, 0, 0, 1, higher, "Drop IPv4 and ARP, either way", "IPv4 and ARP pass neither way") \
    X(block_ipv6, flag, 0, 0, 1, higher, "Drop IPv6, either way", "IPv6 passes neither way")               \
    X(quarantine, flag, 0, 0, 1, higher, "Drop everything either way, also in monitor mode",               \
      "[Nothing passes](exceptions.md#quarantine) either way, also in monitor mode")                       \
    X(subscribers, subscribers, 0, 0, 1, neither, "Whether the port is one subscriber, or each of its VLANs", \
      "With `vlan`, each VLAN of this [trunk](ports.md#a-trunk-to-an-access-switch) is a subscriber")      \
    X(accept_unguarded, flag, 0, 0, 1, lower, "For a guest: accept that savi does not guard some of its NICs", \
      "For a guest: its [unguarded NICs](ports.md#unguarded-nics) are no fault")

/* clang-format on */
