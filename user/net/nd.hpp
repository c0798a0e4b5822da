// Decodes neighbour discovery (RFC 4861), ARP and MLD queries.
#pragma once

#include <optional>
#include <variant>
#include <vector>

#include "net/bytes.hpp"
#include "util/time.hpp"

namespace savi {

enum class Icmp6Type : std::uint8_t {
    echo_request = 128,
    mld_query = 130,
    mld_v1_report = 131,
    router_solicitation = 133,
    router_advertisement = 134,
    neighbour_solicitation = 135,
    neighbour_advertisement = 136,
    mld_v2_report = 143,
};

enum class ArpOperation : std::uint16_t { request = 1, reply = 2 };

/// An IPv6 packet with an ICMPv6 message.
struct NdPacket {
    ByteView bytes;
    std::size_t icmp_offset = 0;
};

/// A neighbour solicitation from the unspecified address, or an ARP probe (RFC 5227).
struct ConflictCheck {
    IpAddress target;
};

/// Any other neighbour solicitation or ARP request.
struct NeighbourSolicitation {
    IpAddress target;
    IpAddress source;
};

/// Or an ARP reply.
struct NeighbourAdvertisement {
    IpAddress target;
    /// The MAC that it gives for the target.
    std::optional<MacAddress> named;
    /// RFC 4861 section 7.2.4: a proxy and an anycast host leave this flag clear.
    bool overrides = false;
};

struct AdvertisedPrefix {
    Prefix prefix;
    Duration valid_lifetime{};
    bool on_link = false;
    bool autonomous = false;
};

enum class NdOption : std::uint8_t {
    source_mac = 1,
    target_mac = 2,
    prefix_information = 3,
    mtu = 5,
    advertisement_interval = 7,
    signature = 12,
    nonce = 14,
    route_information = 24,
    dns_servers = 25,
    flags_extension = 26,
    dns_search_list = 31,
};

struct RouterAdvertisement {
    /// Its source, and any address that it gives with the R flag (RFC 6275).
    std::vector<IpAddress> router_addresses;
    Duration router_lifetime{};
    std::vector<AdvertisedPrefix> prefixes;
    /// How long hosts wait for an answer to DAD. Zero if the router does not say.
    Duration retransmit_timer{};
    /// These two are likewise zero if it does not say.
    Duration reachable_time{};
    std::uint8_t hop_limit = 0;
    /// RFC 4191.
    std::vector<Prefix> routes;
    std::vector<MacAddress> named_macs;
    std::vector<NdOption> options;
};

enum class MldVersion : std::uint8_t { v1, v2 };

struct MldQuery {
    /// Unspecified in a general query.
    IpAddress group;
    MldVersion version = MldVersion::v2;
};

using NdMessage =
    std::variant<ConflictCheck, NeighbourSolicitation, NeighbourAdvertisement, RouterAdvertisement, MldQuery>;

/// Decodes the ICMPv6 message at an offset in an IPv6 packet. Nothing if it is of another kind, or if a host
/// would discard it.
std::optional<NdMessage> decode_nd(ByteView packet, std::size_t icmp_offset);
std::optional<NdMessage> decode_arp(ByteView packet);

}  // namespace savi
