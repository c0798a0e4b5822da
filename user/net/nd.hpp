// Decodes neighbour discovery (RFC 4861) and MLD queries.
#pragma once

#include <optional>
#include <variant>
#include <vector>

#include "net/bytes.hpp"
#include "net/time.hpp"

namespace savi {

enum class Icmp6Type : std::uint8_t {
    mld_query = 130,
    mld_v1_report = 131,
    router_solicitation = 133,
    router_advertisement = 134,
    neighbour_solicitation = 135,
    neighbour_advertisement = 136,
    mld_v2_report = 143,
};

/// An IPv6 packet with an ICMPv6 message.
struct NdPacket {
    ByteView bytes;
    std::size_t icmp_offset = 0;
};

/// A neighbour solicitation from the unspecified address.
struct DadSolicitation {
    IpAddress target;
    /// RFC 7527. A host that meets its own nonce again knows that it has no rival.
    Bytes nonce;
};

struct NeighbourAdvertisement {
    IpAddress target;
};

struct AdvertisedPrefix {
    Prefix prefix;
    Duration valid_lifetime{};
    bool on_link = false;
    bool autonomous = false;
};

struct RouterAdvertisement {
    /// Its source, and any address that it gives with the R flag (RFC 6275).
    std::vector<IpAddress> router_addresses;
    Duration router_lifetime{};
    std::vector<AdvertisedPrefix> prefixes;
};

enum class MldVersion : std::uint8_t { v1, v2 };

struct MldQuery {
    /// Unspecified in a general query.
    IpAddress group;
    MldVersion version = MldVersion::v2;
};

using NdMessage = std::variant<DadSolicitation, NeighbourAdvertisement, RouterAdvertisement, MldQuery>;

/// Decodes the ICMPv6 message at an offset in an IPv6 packet. Nothing if it is of another kind, or if a host
/// would discard it.
std::optional<NdMessage> decode_nd(ByteView packet, std::size_t icmp_offset);

}  // namespace savi
