// The maps of UDP-Lite.
#pragma once

#include "features/udplite/model.hpp"
#include "kernel/maps/programs.hpp"
#include "savi_types.h"

namespace savi {

class UdpLiteMaps {
public:
    explicit UdpLiteMaps(const Programs& programs);

    [[nodiscard]] Result<> set_minimum(const std::map<PortNumber, udplite::Coverage>& minimum) const;
    [[nodiscard]] udplite::Tallies tallies() const;
    /// Empties the map of flows.
    [[nodiscard]] std::vector<udplite::Flow> take_flows() const;
    /// The sum is kept in a map, so that it outlives savid as the others do.
    void add_delivered(std::uint64_t datagrams) const;

private:
    BpfMap<PortNumber, udplite::Coverage> minimum_;
    BpfMap<savi_udplite_key, savi_udplite_counts> counts_;
    BpfMap<savi_udplite_flow, __u64> flows_;
};

}  // namespace savi
