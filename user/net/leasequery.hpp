// Asks a DHCP server who holds an address: RFC 4388 for IPv4, and RFC 5007 for IPv6.
#pragma once

#include "net/dhcp.hpp"

namespace savi {

struct LeaseQuery {
    IpAddress server;
    IpAddress address;
    TransactionId transaction{};
    /// Makes the DUID of a DHCPv6 query.
    MacAddress requestor;
};

struct LeaseAnswer {
    TransactionId transaction{};
    /// In DHCPv6, from the DUID that the answer repeats.
    std::optional<MacAddress> requestor;
    /// The server would not say.
    bool refused = false;
    /// The client's, with the time that they have left. Empty if nobody holds the address.
    std::vector<Lease> leases;
    /// chaddr, or the MAC in the client's DUID.
    std::optional<MacAddress> client_mac;
    /// Since the server last heard from the client.
    Duration age = forever;
};

/// The UDP payload. A DHCPv4 server sends its answer to port 67 of own_address.
Bytes encode(const LeaseQuery& query, const IpAddress& own_address);

/// Nothing if the UDP payload is damaged or is another message.
std::optional<LeaseAnswer> decode_lease_answer4(ByteView payload);
std::optional<LeaseAnswer> decode_lease_answer6(ByteView payload);

}  // namespace savi
