// The maps of MAP-E.
#pragma once

#include "features/map_e/domain.hpp"
#include "kernel/maps/programs.hpp"
#include "savi_types.h"

namespace savi {

class MapEMaps {
public:
    explicit MapEMaps(const Programs& programs);

    /// Gives each interface its domain. New rules go in beside the old ones, and one write then switches the
    /// interface over. After a failure the interfaces that were not reached keep what they had.
    [[nodiscard]] Result<> install(const map_e::Domains& domains);
    /// The rule by which the interface judges that source.
    [[nodiscard]] std::optional<map_e::RuleId> rule_of(IfIndex interface, const IpAddress& source) const;
    /// Erases the rules that no interface uses. A packet may still be reading those just after a switch.
    void collect_garbage();

private:
    enum class RuleSet : std::uint32_t {};

    Result<RuleSet> rule_set_of(const std::shared_ptr<const map_e::Domain>& domain);

    BpfMap<IfIndex, savi_domain> domains_;
    BpfMap<savi_rule_key, savi_rule> rules_;
    std::map<std::shared_ptr<const map_e::Domain>, RuleSet> sets_;
    RuleSet last_set_{};
};

}  // namespace savi
