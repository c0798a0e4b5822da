#include "net/leasequery.hpp"

#include <utility>

namespace savi {
namespace {

Bytes encode4(const LeaseQuery& query, const IpAddress& own_address) {
    constexpr std::array<std::uint8_t, 8> options{
        53, 1, 10,      // DHCPLEASEQUERY
        55, 2, 51, 91,  // asks for the lease time and the client-last-transaction-time
        255};
    constexpr std::size_t least_bootp_size = 300;
    Writer message;
    message.u8(1).zeros(3).u32(std::to_underlying(query.transaction)).zeros(4);
    message.ip(query.address).zeros(8).ip(own_address).zeros(16 + 64 + 128);
    auto bytes = message.u32(dhcp4_magic_cookie).bytes(options).done();
    bytes.resize(least_bootp_size);
    return bytes;
}

Bytes option6(std::uint16_t code, const Bytes& value) {
    return Writer().u16(code).u16(static_cast<std::uint16_t>(value.size())).bytes(value).done();
}

Bytes encode6(const LeaseQuery& query) {
    constexpr std::uint32_t leasequery = 14;
    constexpr std::uint16_t client_id = 1;
    constexpr std::uint16_t ia_address = 5;
    constexpr std::uint16_t lq_query = 44;
    constexpr std::uint8_t by_address = 1;
    const auto duid = Writer().u16(3).u16(1).mac(query.requestor).done();
    const auto address = option6(ia_address, Writer().ip(query.address).zeros(8).done());
    // No link-address: a global address tells its link, and the server may be on another.
    return Writer()
        .u32(leasequery << 24U | std::to_underlying(query.transaction))
        .bytes(option6(client_id, duid))
        .bytes(option6(lq_query, Writer().u8(by_address).zeros(16).bytes(address).done()))
        .done();
}

}  // namespace

Bytes encode(const LeaseQuery& query, const IpAddress& own_address) {
    return query.address.family() == Family::ipv4 ? encode4(query, own_address) : encode6(query);
}

}  // namespace savi
