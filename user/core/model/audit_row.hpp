// What the audit keeps: who was refused for what, and when savi was watching.
#pragma once

#include "core/model/drop_reason.hpp"
#include "core/model/guest.hpp"

namespace savi {

/// Frames from one source, as the datapath has counted them.
struct RefusedFrames {
    Anchor from;
    /// The MAC that its ARP or ND names, or else the source.
    MacAddress named;
    DropReason reason = DropReason::unbound_source;
    std::optional<IpAddress> address;
    std::uint64_t count = 1;
    Time first;
    Time last = first;
    /// More were refused than this.
    bool is_incomplete = false;
    /// They came from many sources, of which this is the last.
    bool is_overflow = false;
    /// One of them is known to need `router_advertisements = "all"`.
    bool is_default_router = false;
};

enum class Finding : std::uint8_t {
    own,        ///< the address looks like the guest's own
    another,    ///< the address or MAC has another owner
    contested,  ///< several guests use it, and none has it
    leak,       ///< from a private network inside the guest
    foreign,    ///< from outside the link: forwarded, routed to the guest, or spoofed
    server,     ///< the guest acts as a router, a DHCP server, a relay or a bridge
    limit,
    other,
};
inline constexpr std::array<std::string_view, 8> finding_names{"own",     "another", "contested", "leak",
                                                               "foreign", "server",  "limit",     "other"};
constexpr std::string_view to_string(Finding finding) {
    return finding_names.at(std::to_underlying(finding));
}

enum class AuditRowId : std::uint32_t {};

struct AuditRow {
    AuditRowId id{};
    /// Empty for an undeclared guest.
    GuestLabel guest;
    std::string port;
    std::string bridge;
    /// As the guest tags its frames, and that of the link.
    Vlan vlan;
    Vlan link_vlan;
    /// The MAC of the declared NIC, or the one that the port shows, or zero.
    MacAddress nic;
    MacAddress mac;
    MacAddress named;
    DropReason reason = DropReason::unbound_source;
    std::optional<IpAddress> address;
    /// It stands for further sources of its kind, of which it names the last.
    bool is_summary = false;
    Finding finding = Finding::other;
    std::uint64_t frames = 0;
    bool is_estimate = false;
    WallSecond first;
    WallSecond last;
    bool is_dismissed = false;
    /// A host behind a trusted port has answered for the address.
    bool is_used_upstream = false;
    /// The value of the limit or permission that was too low.
    std::uint32_t too_low = 0;
};

struct AuditGap {
    WallSecond from;
    WallSecond until;
    std::string cause;
};

struct AuditCoverage {
    WallSecond since;
    /// The latest ones.
    std::vector<AuditGap> gaps;
    /// All gaps together.
    std::chrono::seconds unwatched{};
};

}  // namespace savi
