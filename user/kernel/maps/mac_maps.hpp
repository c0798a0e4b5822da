// Reads and writes the maps of source MACs in the model's terms.
#pragma once

#include "core/model/effects.hpp"
#include "kernel/maps/programs.hpp"
#include "savi_types.h"

namespace savi {

class MacMaps {
public:
    explicit MacMaps(const Programs& programs)
        : holders_(programs.map(MapName::macs)),
          fixed_(programs.map(MapName::fixed_macs)),
          upstream_(programs.map(MapName::upstream_macs)),
          vlan_macs_(programs.map(MapName::vlan_macs)) {}

    /// False if a map is full, which leaves that MAC open to others.
    [[nodiscard]] bool write(const Effects& effects) const;
    /// Removes the fixed MACs of an earlier savid that are no longer wanted.
    void prune(const std::map<FixedMac, FixedMacUse>& wanted) const;
    /// Records a host that the bridge has learned, unless the map has it already.
    void add_upstream(const MacKey& key, IfIndex port, const std::optional<IpAddress>& address) const;

    [[nodiscard]] std::optional<MacHolder> holder(const MacKey& key) const;
    [[nodiscard]] std::vector<std::pair<MacKey, MacHolder>> holders() const;
    [[nodiscard]] std::optional<UpstreamHost> upstream_host(const MacKey& key) const;

private:
    BpfMap<savi_mac_key, savi_mac_holder> holders_;
    BpfMap<savi_mac_key, __u8> fixed_;
    BpfMap<savi_mac_key, savi_upstream_host> upstream_;
    BpfMap<savi_vlan_key, __u32> vlan_macs_;
};

}  // namespace savi
