#include "features/udplite/maps.hpp"

#include "kernel/bpf_map.hpp"
#include "kernel/layout.hpp"

namespace savi {
namespace {

static_assert(std::to_underlying(udplite::Scope::cut_short) == SAVI_UDPLITE_SHORT);

using CountMap = BpfMap<savi_udplite_key, savi_udplite_counts>;

}  // namespace

UdpLiteMaps::UdpLiteMaps(const Programs& programs)
    : minimum_fd_(programs.fd(MapName::udplite_minimum)),
      counts_fd_(programs.fd(MapName::udplite_counts)),
      flows_fd_(programs.fd(MapName::udplite_flows)) {}

Result<> UdpLiteMaps::set_minimum(const std::map<PortNumber, udplite::Coverage>& minimum) const {
    const BpfMap<PortNumber, udplite::Coverage> map(minimum_fd_);
    for (const auto port : map.keys())
        if (!minimum.contains(port)) map.erase(port);
    for (const auto& [port, coverage] : minimum)
        if (!map.put(port, coverage))
            return Failure("the kernel did not take a minimum coverage: " + error_text());
    return {};
}

udplite::Tallies UdpLiteMaps::tallies() const {
    udplite::Tallies result;
    CountMap(counts_fd_).for_each([&](const savi_udplite_key& key, const savi_udplite_counts& counts) {
        const auto& of = counts.datagrams;
        result[{IfIndex{key.ifindex}, static_cast<udplite::Scope>(key.scope)}] = {
            of[SAVI_UDPLITE_FULL], of[SAVI_UDPLITE_PARTIAL], of[SAVI_UDPLITE_ILLEGAL],
            of[SAVI_UDPLITE_DAMAGED], of[SAVI_UDPLITE_TOO_LOW]};
    });
    return result;
}

std::vector<udplite::Flow> UdpLiteMaps::take_flows() const {
    std::vector<udplite::Flow> result;
    for (const auto& key : BpfMap<savi_udplite_flow, __u64>(flows_fd_).keys()) {
        __u64 datagrams = 0;
        if (bpf_map_lookup_and_delete_elem(flows_fd_, &key, &datagrams) != 0) continue;
        const auto family = layout::family(key.family).value_or(Family::ipv6);
        result.push_back({{family, key.source.octets},
                          PortNumber{key.source_port},
                          {family, key.destination.octets},
                          PortNumber{key.destination_port},
                          udplite::Coverage{key.coverage},
                          key.dropped != 0,
                          datagrams});
    }
    return result;
}

void UdpLiteMaps::add_delivered(std::uint64_t datagrams) const {
    const savi_udplite_key key{0, SAVI_UDPLITE_DELIVERED};
    auto counts = CountMap(counts_fd_).find(key).value_or(savi_udplite_counts{});
    counts.datagrams[SAVI_UDPLITE_PARTIAL] += datagrams;
    if (datagrams != 0) std::ignore = CountMap(counts_fd_).put(key, counts);
}

}  // namespace savi
