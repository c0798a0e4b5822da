// Reads and writes the maps of source MACs in the model's terms.
#pragma once

#include "core/effects.hpp"
#include "kernel/programs.hpp"

namespace savi {

class MacMaps {
public:
    explicit MacMaps(const Programs& programs)
        : holders_(programs.fd(MapName::macs)),
          fixed_(programs.fd(MapName::fixed_macs)),
          upstream_(programs.fd(MapName::upstream_macs)) {}

    /// False if a map is full, which leaves that MAC open to others.
    [[nodiscard]] bool write(const Effects& effects) const;
    /// Removes what an earlier savid has fixed, and this one has not.
    void prune(const std::map<FixedMac, FixedMacUse>& wanted) const;
    /// Notes a host that the bridge has learned, unless the datapath knows it.
    void add_upstream(const MacKey& key, IfIndex port, const std::optional<IpAddress>& address) const;

    [[nodiscard]] std::optional<MacHolder> holder(const MacKey& key) const;
    [[nodiscard]] std::vector<std::pair<MacKey, MacHolder>> holders() const;
    [[nodiscard]] std::optional<UpstreamHost> upstream_host(const MacKey& key) const;

private:
    int holders_;
    int fixed_;
    int upstream_;
};

}  // namespace savi
