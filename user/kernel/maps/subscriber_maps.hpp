// The maps in which the programs keep each subscriber of a trunk.
#pragma once

#include "core/model.hpp"
#include "kernel/maps/programs.hpp"
#include "savi_types.h"

namespace savi {

class SubscriberMaps {
public:
    explicit SubscriberMaps(const Programs& programs)
        : states_(programs.map(MapName::vlan_states)),
          macs_(programs.map(MapName::vlan_macs)),
          counters_(programs.map(MapName::vlan_counters)) {}

    /// Counts a frame that savid has held and then dropped, or that has passed in monitor mode.
    void count_drop(const VlanCounterKey& key, std::size_t length, bool passed) const;
    [[nodiscard]] std::map<VlanCounterKey, Count> counts() const;
    /// Removes the subscribers of ports that are no trunks, and those with no MAC, no binding and full
    /// buckets.
    void sweep(const Model& model) const;

private:
    BpfMap<savi_vlan_key, savi_port_state> states_;
    BpfMap<savi_vlan_key, __u32> macs_;
    BpfMap<savi_vlan_counter_key, savi_counter> counters_;
};

}  // namespace savi
