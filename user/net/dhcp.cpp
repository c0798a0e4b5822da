#include "net/dhcp.hpp"

#include <algorithm>
#include <utility>

namespace savi {

/// FNV-1a, which is the same in every build.
ClientId client_id_of(ByteView name) {
    std::uint64_t digest = 0xcbf29ce484222325;
    for (const auto byte : name) digest = (digest ^ byte) * 0x100000001b3;
    return ClientId{digest};
}

/// A guest must not find a name of its own with a neighbour's digest, as it could with FNV. So each step
/// mixes as SplitMix64 does, and adds its input, which keeps it from being run backwards. It is short enough
/// for BPF.
ClientId identity_of(Family family, ByteView name) {
    std::uint64_t digest = std::to_underlying(family);
    for (const auto byte : name) {
        auto mixed = digest + 0x9e3779b97f4a7c15 * (byte + 1U);
        mixed = (mixed ^ mixed >> 30U) * 0xbf58476d1ce4e5b9;
        mixed = (mixed ^ mixed >> 27U) * 0x94d049bb133111eb;
        digest += mixed ^ mixed >> 31U;
    }
    return ClientId{digest};
}

ClientId identity_of(const MacAddress& hardware) {
    std::array<std::uint8_t, 7> name{1};  // Ethernet
    std::ranges::copy(hardware.octets, name.begin() + 1);
    return identity_of(Family::ipv4, name);
}

ServerId server_id_of(ByteView identifier) {
    return ServerId{std::to_underlying(client_id_of(identifier))};
}

bool asks_for_lease(DhcpKind kind) {
    return kind == DhcpKind::rapid_commit || kind == DhcpKind::request || kind == DhcpKind::reboot ||
           kind == DhcpKind::renew || kind == DhcpKind::rebind || kind == DhcpKind::bootp;
}

}  // namespace savi
