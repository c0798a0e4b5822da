#include "net/dhcp.hpp"

#include <utility>

namespace savi {

/// FNV-1a, which is the same in every build.
ClientId client_id_of(ClientId start, ByteView rest) {
    auto digest = std::to_underlying(start);
    for (const auto byte : rest) digest = (digest ^ byte) * 0x100000001b3;
    return ClientId{digest};
}

ClientId client_id_of(ByteView identity) {
    return client_id_of(ClientId{0xcbf29ce484222325}, identity);
}

ClientId client_id_of(const MacAddress& hardware) {
    constexpr std::array<std::uint8_t, 1> ethernet{1};
    return client_id_of(client_id_of(ByteView(ethernet)), hardware.octets);
}

ServerId server_id_of(ByteView identifier) {
    return ServerId{std::to_underlying(client_id_of(identifier))};
}

bool asks_for_lease(DhcpKind kind) {
    return kind == DhcpKind::rapid_commit || kind == DhcpKind::request || kind == DhcpKind::reboot ||
           kind == DhcpKind::renew || kind == DhcpKind::rebind || kind == DhcpKind::bootp;
}

}  // namespace savi
