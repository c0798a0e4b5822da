#include "kernel/maps/mac_maps.hpp"

#include "kernel/maps/layout.hpp"

namespace savi {
namespace {

savi_mac_key key_of(const FixedMac& fixed) {
    return layout::key(MacKey{fixed.mac, VlanId::none, fixed.place});
}

/// The programs use CLOCK_MONOTONIC, which stops during suspend. savid uses CLOCK_BOOTTIME.
Time from_monotonic(__u64 nanoseconds) {
    if (nanoseconds == 0) return Time::min();
    const auto now = BootClock::now();
    return now - std::chrono::steady_clock::now().time_since_epoch() + Duration(nanoseconds);
}

savi_upstream_host host_at(IfIndex port, Vlan vlan, const std::optional<IpAddress>& address) {
    savi_upstream_host host{.ifindex = std::to_underlying(port),
                            .vlan = {std::to_underlying(vlan.outer), std::to_underlying(vlan.inner)}};
    if (address && address->family() == Family::ipv4)
        std::ranges::copy(address->bytes(), std::begin(host.ipv4.octets));
    if (address && address->family() == Family::ipv6) host.ipv6 = layout::ip(*address);
    return host;
}

MacHolder holder_in(const savi_mac_holder& value) {
    return {IfIndex{value.ifindex}, from_monotonic(value.seen_ns)};
}

}  // namespace

bool MacMaps::write(const Effects& effects) const {
    bool whole = true;
    for (const auto& [fixed, use] : effects.fixed_macs) {
        const auto flags =
            static_cast<__u8>((use.allowed ? SAVI_MAC_ALLOWED : 0) | (use.reserved ? SAVI_MAC_RESERVED : 0));
        if (flags == 0)
            fixed_.erase(key_of(fixed));
        else
            whole &= fixed_.put(key_of(fixed), flags);
    }
    for (const auto& [key, port] : effects.macs) {
        const auto entry = layout::key(key);
        const auto earlier = holders_.find(entry).value_or(savi_mac_holder{});
        if (earlier.ifindex == std::to_underlying(port)) continue;
        if (port == IfIndex::none)
            holders_.erase(entry);
        else
            whole &= holders_.put(entry, {.ifindex = std::to_underlying(port)});
        const savi_vlan_key subscriber{earlier.ifindex, earlier.subscriber};
        if (const auto count = earlier.ifindex != 0 ? vlan_macs_.find(subscriber) : std::nullopt; count > 0U)
            std::ignore = vlan_macs_.put(subscriber, *count - 1);
    }
    for (const auto& [key, gateway] : effects.gateways) {
        auto host = host_at(gateway.port, gateway.vlan, gateway.addresses.front());
        host.seen_ns = host.served_ns = Duration(std::chrono::steady_clock::now().time_since_epoch()).count();
        std::ignore = upstream_.put(layout::key(key), host);
    }
    for (const auto& key : effects.left_upstream) upstream_.erase(layout::key(key));
    return whole;
}

void MacMaps::prune(const std::map<FixedMac, FixedMacUse>& wanted) const {
    for (const auto& entry : fixed_.keys())
        if (const auto key = layout::mac_key(entry); !wanted.contains({key.mac, key.bridge}))
            fixed_.erase(entry);
}

void MacMaps::add_upstream(const MacKey& key, IfIndex port, const std::optional<IpAddress>& address) const {
    if (!upstream_host(key))
        std::ignore = upstream_.put(layout::key(key), host_at(port, {key.vlan}, address));
}

std::optional<MacHolder> MacMaps::holder(const MacKey& key) const {
    return holders_.find(layout::key(key)).transform(holder_in);
}

std::vector<std::pair<MacKey, MacHolder>> MacMaps::holders() const {
    std::vector<std::pair<MacKey, MacHolder>> result;
    holders_.scan([&](const savi_mac_key& key, const savi_mac_holder& value) {
        result.emplace_back(layout::mac_key(key), holder_in(value));
    });
    return result;
}

std::optional<UpstreamHost> MacMaps::upstream_host(const MacKey& key) const {
    const auto value = upstream_.find(layout::key(key));
    if (!value) return std::nullopt;
    UpstreamHost host{.port = IfIndex{value->ifindex},
                      .seen = from_monotonic(value->seen_ns),
                      .served = from_monotonic(value->served_ns),
                      .vlan = layout::vlan(value->vlan)};
    for (const IpAddress& address :
         {IpAddress(Family::ipv4, value->ipv4.octets), IpAddress(Family::ipv6, value->ipv6.octets)})
        if (address.is_assignable()) host.addresses.push_back(address);
    return host;
}

}  // namespace savi
