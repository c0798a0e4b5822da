// DHCPv4 and DHCPv6 messages, reduced to what decides who owns an address.
#pragma once

#include <optional>
#include <vector>

#include "net/circuit_id.hpp"
#include "util/time.hpp"

namespace savi {

inline constexpr std::uint32_t dhcp4_magic_cookie = 0x63825363;

inline constexpr PerFamily<PortNumber> dhcp_client_port{PortNumber{68}, PortNumber{546}};
inline constexpr PerFamily<PortNumber> dhcp_server_port{PortNumber{67}, PortNumber{547}};

enum class TransactionId : std::uint32_t {};

/// A digest of a name by which a server knows a client.
enum class ClientId : std::uint64_t { none = 0 };
/// That of chaddr or of a DUID, by which a reply is matched to its request.
ClientId client_id_of(ByteView name);
/// The identity under which a server keeps a lease. bpf/dhcp_client.h computes the same.
ClientId identity_of(Family family, ByteView name);
/// That of a DHCPv4 client's chaddr, and of the client identifier that is commonly made of it.
ClientId identity_of(const MacAddress& hardware);

/// A digest of a Server Identifier.
enum class ServerId : std::uint64_t { none = 0 };
ServerId server_id_of(ByteView identifier);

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
    inform,  ///< DHCPINFORM, or Information-request
    bootp,   ///< a request with no message type
    reply,   ///< DHCPACK, or Reply
    offer,   ///< DHCPOFFER, or Advertise
    nak,
    bootp_reply,
    other,
};
/// Whether a server answers it by granting or extending a lease.
bool asks_for_lease(DhcpKind kind);
constexpr bool gives_up_lease(DhcpKind kind) {
    return kind == DhcpKind::release || kind == DhcpKind::decline;
}

struct Lease {
    Prefix prefix;
    /// Zero in a client's message.
    Duration lifetime{};
    /// In DHCPv6, the identity of its IA option.
    ClientId association = ClientId::none;
    /// It is in an IA_NA, which alone every server judges in a Confirm.
    bool confirmable = false;
    bool operator==(const Lease&) const = default;
};

struct DhcpMessage {
    Family family = Family::ipv4;
    DhcpKind kind = DhcpKind::other;
    TransactionId transaction{};
    /// Of chaddr or of the DUID, which the server's reply repeats.
    ClientId client{};
    /// What a client names, or what a server grants or offers.
    std::vector<Lease> leases;
    /// The status of a DHCPv6 Reply as a whole.
    bool success = true;
    /// The content of each OPTION_S46_CONT_MAPE (RFC 7598).
    std::vector<Bytes> map_e_containers;
    /// The server that sends it, or the one that the client has selected.
    ServerId server = ServerId::none;
    /// Every name by which a server may find a lease of this client. In DHCPv4 these are chaddr and then the
    /// client identifier, and in DHCPv6 there is one for each IA option.
    std::vector<ClientId> identities;
    /// The IA options for which a DHCPv6 server has no lease.
    std::vector<ClientId> refused;
    /// chaddr
    std::optional<MacAddress> hardware;
    /// The shortest lifetime that a client asks for.
    Duration wanted = forever;
    /// The server grants an address, and does not say for how long.
    bool open_ended = false;
    /// A DHCPACK that only repeats ciaddr. So does the answer to a DHCPINFORM.
    bool echoes_address = false;
    /// A relay agent forwards it for a client, or says that it does. A reply is on its way to one.
    bool relayed = false;
    /// It has an option that only a relay agent may add, and by which servers choose addresses.
    bool has_relay_options = false;
    /// Servers may differ in how they read it.
    bool ambiguous = false;
    /// Of the address that a DHCPv4 server grants, with its routers.
    std::optional<Prefix> subnet;
    std::vector<IpAddress> routers;
    CircuitId circuit;
    /// A switch has only added its mark: option 82 with no giaddr, or the Relay-forward of RFC 6221.
    bool is_only_marked = false;
    /// Of a Relay-forward: the client's address, and its MAC if the relay has added that (RFC 6939).
    IpAddress peer;
    std::optional<MacAddress> peer_mac;
};

/// The client identifier of a DHCPv4 message, unless that only repeats chaddr.
inline ClientId identifier_of(const DhcpMessage& message) {
    return message.identities.size() > 1 ? message.identities.back() : ClientId::none;
}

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

/// Decodes a UDP payload, and like clients keeps what precedes any damage. Nothing if it is no message of a
/// client, or to one.
std::optional<DhcpMessage> decode_dhcp4(ByteView payload);
std::optional<DhcpMessage> decode_dhcp6(ByteView payload);
/// The server's message inside a Relay-reply.
std::optional<DhcpMessage> decode_relay_reply(ByteView payload);

/// The request with which a DHCPv4 client that has rebooted would ask for what this renewal asks for.
Bytes as_init_reboot(ByteView renewal);
enum class ClientNaming : std::uint8_t { hardware_only, identifier };
/// The request of a rebooting client that has this MAC and address. It asks for the longest lease, so that a
/// server shortens none.
Bytes init_reboot(TransactionId transaction, const MacAddress& mac, const IpAddress& address,
                  ClientNaming naming);
/// A DHCPv6 Confirm for one address, under the DUID-LL of the MAC.
Bytes confirm_message(TransactionId transaction, const MacAddress& mac, const IpAddress& address);
/// A DHCPDISCOVER that a server answers only with an offer.
Bytes without_rapid_commit(ByteView discover);

}  // namespace savi
