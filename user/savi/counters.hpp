// Why frames are dropped, and how many were.
#pragma once

#include <array>
#include <optional>

#include "net/address.hpp"

namespace savi {

/// Numbered as in SAVI-LINUX-MIB and in the BPF programs.
enum class DropReason : std::uint8_t {
    unbound_source = 1,
    wrong_mac,
    unspecified_source,
    arp_sender,
    nd_target,
    nd_link_layer,
    rogue_dhcp_server,
    rogue_router,
    bad_fragment,
    too_deep,
    malformed,
    rate_limit,
    tentative_source,
    map_e_no_rule,
    map_e_wrong_destination,
    map_e_source_address,
    map_e_source_port,
    map_e_no_port,
    map_e_not_own,
    map_e_malformed,
    udplite_bad_coverage,
    udplite_bad_checksum,
    udplite_low_coverage,
    dhcp_not_holder,
    dhcp_identity,
    dhcp_ambiguous,
    dhcp_unscreened,
};

/// The check that a reason belongs to.
enum class DropCategory : std::uint8_t { savi, map_e, udplite };

/// RFC 8389 section 4.1.2 counts these as invalid IPv6, and the other reasons of MAP-E as invalid IPv4.
constexpr bool is_invalid_ipv6(DropReason reason) {
    return reason == DropReason::map_e_no_rule || reason == DropReason::map_e_wrong_destination;
}

struct ReasonText {
    DropReason reason;
    std::string_view name;
    std::string_view meaning;
    DropCategory category = DropCategory::savi;
};

inline constexpr std::array drop_reasons{
    ReasonText{DropReason::unbound_source, "unbound_source", "the source is not bound to this port"},
    ReasonText{DropReason::wrong_mac, "wrong_mac", "the source is bound to another MAC"},
    ReasonText{DropReason::unspecified_source, "unspecified_source", "this message needs a source address"},
    ReasonText{DropReason::arp_sender, "arp_sender", "the ARP sender is not bound to this port and MAC"},
    ReasonText{DropReason::nd_target, "nd_target", "the advertised target is not bound to this port"},
    ReasonText{DropReason::nd_link_layer, "nd_link_layer", "an ND option names another MAC"},
    ReasonText{DropReason::rogue_dhcp_server, "rogue_dhcp_server",
               "a DHCP server message from an untrusted port"},
    ReasonText{DropReason::rogue_router, "rogue_router", "a router advertisement or redirect from a guest"},
    ReasonText{DropReason::bad_fragment, "bad_fragment",
               "fragmented ND or DHCP, or a fragment that hides its headers or poses as DHCP"},
    ReasonText{DropReason::too_deep, "too_deep",
               "too many tags, headers or options to judge, or too long a DHCP message"},
    ReasonText{DropReason::malformed, "malformed", "a truncated or inconsistent header"},
    ReasonText{DropReason::rate_limit, "rate_limit",
               "DHCP, DAD, ARP probes or router solicitations over the port's rate_limit"},
    ReasonText{DropReason::tentative_source, "tentative_source", "the source is still being verified"},
    ReasonText{DropReason::map_e_no_rule, "map_e_no_rule", "no rule matches the IPv6 source",
               DropCategory::map_e},
    ReasonText{DropReason::map_e_wrong_destination, "map_e_wrong_destination",
               "the IPv6 destination is not the tunnel's end", DropCategory::map_e},
    ReasonText{DropReason::map_e_source_address, "map_e_source_address",
               "the IPv4 source is not the subscriber's", DropCategory::map_e},
    ReasonText{DropReason::map_e_source_port, "map_e_source_port", "the source port is outside the port set",
               DropCategory::map_e},
    ReasonText{DropReason::map_e_no_port, "map_e_no_port", "a packet from a shared address has no port",
               DropCategory::map_e},
    ReasonText{DropReason::map_e_not_own, "map_e_not_own", "the IPv4 destination or port is not this CE's",
               DropCategory::map_e},
    ReasonText{DropReason::map_e_malformed, "map_e_malformed", "the IPv4 header is damaged or hidden",
               DropCategory::map_e},
    ReasonText{DropReason::udplite_bad_coverage, "udplite_bad_coverage", "the checksum coverage is illegal",
               DropCategory::udplite},
    ReasonText{DropReason::udplite_bad_checksum, "udplite_bad_checksum", "the checksum is zero or wrong",
               DropCategory::udplite},
    ReasonText{DropReason::udplite_low_coverage, "udplite_low_coverage",
               "the coverage is below the configured minimum", DropCategory::udplite},
    ReasonText{DropReason::dhcp_not_holder, "dhcp_not_holder",
               "it releases or declines a lease that is not its own"},
    ReasonText{DropReason::dhcp_identity, "dhcp_identity",
               "it poses as a DHCP client that is alive on another port"},
    ReasonText{DropReason::dhcp_ambiguous, "dhcp_ambiguous",
               "DHCP servers could read it in more than one way"},
    ReasonText{DropReason::dhcp_unscreened, "dhcp_unscreened",
               "an unusual DHCP message, which savid was not there to screen"},
};

constexpr const ReasonText& text_of(DropReason reason) {
    return drop_reasons.at(static_cast<std::size_t>(reason) - 1);
}

constexpr bool is_savi(DropReason reason) {
    return text_of(reason).category == DropCategory::savi;
}

constexpr bool is_map_e(DropReason reason) {
    return text_of(reason).category == DropCategory::map_e;
}

/// Whether a binding would have let the frame pass.
constexpr bool is_for_want_of_binding(DropReason reason) {
    return reason == DropReason::unbound_source || reason == DropReason::wrong_mac ||
           reason == DropReason::arp_sender || reason == DropReason::nd_target ||
           reason == DropReason::tentative_source;
}

struct CounterKey {
    IfIndex port = IfIndex::none;
    /// Unset for a frame whose tags could not be followed to an IP or ARP header.
    std::optional<Family> family;
    DropReason reason = DropReason::unbound_source;
    auto operator<=>(const CounterKey&) const = default;
};

struct Count {
    std::uint64_t packets = 0;
    std::uint64_t octets = 0;

    Count& operator+=(const Count& other) {
        packets += other.packets;
        octets += other.octets;
        return *this;
    }
    bool operator==(const Count&) const = default;
};

/// What savid did not get to see or to do.
struct Losses {
    std::uint64_t ring_full = 0;
    std::uint64_t rate_limited = 0;
    std::uint64_t uncounted_drops = 0;
    std::uint64_t forces_chunks = 0;
    std::uint64_t udplite_flows = 0;
    std::uint64_t map_errors = 0;
    std::uint64_t refused_port_full = 0;
    std::uint64_t refused_table_full = 0;
};

}  // namespace savi
