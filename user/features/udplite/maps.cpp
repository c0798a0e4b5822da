#include "features/udplite/maps.hpp"

#include "kernel/maps/layout.hpp"

namespace savi {

static_assert(std::to_underlying(udplite::Scope::cut_short) == SAVI_UDPLITE_SHORT);

UdpLiteMaps::UdpLiteMaps(const Programs& programs)
    : minimum_(programs.map(MapName::udplite_minimum)),
      counts_(programs.map(MapName::udplite_counts)),
      flows_(programs.map(MapName::udplite_flows)) {}

Result<> UdpLiteMaps::set_minimum(const std::map<PortNumber, udplite::Coverage>& minimum) const {
    for (const auto port : minimum_.keys())
        if (!minimum.contains(port)) minimum_.erase(port);
    for (const auto& [port, coverage] : minimum)
        if (!minimum_.put(port, coverage))
            return Failure("the kernel did not take a minimum coverage: " + error_text());
    return {};
}

udplite::Tallies UdpLiteMaps::tallies() const {
    udplite::Tallies result;
    counts_.scan([&](const savi_udplite_key& key, const savi_udplite_counts& counts) {
        const auto& of = counts.datagrams;
        result[{IfIndex{key.ifindex}, static_cast<udplite::Scope>(key.scope)}] = {
            of[SAVI_UDPLITE_FULL], of[SAVI_UDPLITE_PARTIAL], of[SAVI_UDPLITE_ILLEGAL],
            of[SAVI_UDPLITE_DAMAGED], of[SAVI_UDPLITE_TOO_LOW]};
    });
    return result;
}

std::vector<udplite::Flow> UdpLiteMaps::take_flows() const {
    std::vector<udplite::Flow> result;
    for (const auto& key : flows_.keys()) {
        const auto datagrams = flows_.take(key);
        if (!datagrams) continue;
        const auto family = layout::family(key.family).value_or(Family::ipv6);
        result.push_back({{family, key.source.octets},
                          PortNumber{key.source_port},
                          {family, key.destination.octets},
                          PortNumber{key.destination_port},
                          udplite::Coverage{key.coverage},
                          key.dropped != 0,
                          *datagrams});
    }
    return result;
}

void UdpLiteMaps::add_delivered(std::uint64_t datagrams) const {
    const savi_udplite_key key{0, SAVI_UDPLITE_DELIVERED};
    auto counts = counts_.find(key).value_or(savi_udplite_counts{});
    counts.datagrams[SAVI_UDPLITE_PARTIAL] += datagrams;
    if (datagrams != 0) std::ignore = counts_.put(key, counts);
}

}  // namespace savi
