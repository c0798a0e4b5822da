// DHCPv4 and DHCPv6 messages, reduced to what decides who owns an address.
#pragma once

#include <optional>
#include <vector>

#include "net/bytes.hpp"
#include "net/time.hpp"

namespace savi {

inline constexpr std::uint32_t dhcp4_magic_cookie = 0x63825363;

enum class TransactionId : std::uint32_t {};

/// A digest of chaddr or of the DUID, which the server's reply repeats.
enum class ClientId : std::uint64_t {};
ClientId client_id_of(ByteView identity);

/// The message categories of RFC 7513 section 3.
enum class DhcpKind : std::uint8_t {
    discover,      ///< DHCPDISCOVER, or Solicit
    rapid_commit,  ///< either, with the Rapid Commit option
    request,
    reboot,
    confirm,
    renew,  ///< in DHCPv4 also a rebind, which differs only in its destination
    rebind,
    release,
    decline,
    inform,  ///< Information-request of DHCPv6
    reply,   ///< DHCPACK, or Reply
    other,
};

struct Lease {
    Prefix prefix;
    /// Zero in a client's message.
    Duration lifetime{};
    bool operator==(const Lease&) const = default;
};

struct DhcpMessage {
    Family family = Family::ipv4;
    DhcpKind kind = DhcpKind::other;
    TransactionId transaction{};
    ClientId client{};
    /// What a client names, or what a server grants.
    std::vector<Lease> leases;
    /// The status of a DHCPv6 Reply as a whole.
    bool success = true;
    /// The content of each OPTION_S46_CONT_MAPE (RFC 7598).
    std::vector<Bytes> map_e_containers;
};

/// Calls visit(code, value) for each DHCPv6 option. False if one overruns, or if visit returns false.
template <class Code, class Visit>
bool for_each_dhcp6_option(Reader reader, Visit visit) {
    while (!reader.empty()) {
        const Code code{reader.u16()};
        const auto value = reader.take(reader.u16());
        if (!reader.ok() || !visit(code, Reader(value))) return false;
    }
    return reader.ok();
}

/// The Ethernet address in a DUID-LLT or DUID-LL.
std::optional<MacAddress> mac_in_duid(Reader duid);

/// Decodes a UDP payload. Nothing if it is damaged, or is not between a client and a server.
std::optional<DhcpMessage> decode_dhcp4(ByteView payload);
std::optional<DhcpMessage> decode_dhcp6(ByteView payload);

}  // namespace savi
