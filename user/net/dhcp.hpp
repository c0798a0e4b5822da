// DHCPv4 and DHCPv6 messages, reduced to what decides who owns an address.
#pragma once

#include <optional>
#include <vector>

#include "net/address.hpp"
#include "net/time.hpp"

namespace savi {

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
    reply,  ///< DHCPACK, or Reply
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
};

/// Decodes a UDP payload. Nothing if it is damaged, or is not between a client and a server.
std::optional<DhcpMessage> decode_dhcp4(ByteView payload);
std::optional<DhcpMessage> decode_dhcp6(ByteView payload);

}  // namespace savi
