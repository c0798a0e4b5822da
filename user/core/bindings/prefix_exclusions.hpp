// Keeps a prefix binding from covering what is more specifically another's: a binding of another port, a
// declared address, the address of a router or of this host, or the link's own IPv6 prefix.
#pragma once

#include "core/bindings/admission.hpp"

namespace savi {

struct PrefixExclusionsUses {
    const Policy& policy_;
    const Ports& ports_;
    const GuestTable& guests_;
    const LinkFacts& facts_;
    BindingTable& table_;
    Effects& effects_;
};

class PrefixExclusions : PrefixExclusionsUses {
public:
    explicit PrefixExclusions(const PrefixExclusionsUses& uses) : PrefixExclusionsUses(uses) {}

    /// Follows the changes in the log.
    void update();
    /// Makes the next update start from the whole table.
    void rebuild_later() { all_stale_ = true; }
    /// The owner of this address or prefix may have changed.
    void refresh(const Claim& claim);
    void refresh_on_every_link(const Prefix& prefix);
    /// Replaces the list of what guests of other hosts have inside one of this host's prefixes.
    void set_remote_owners(const BindingKey& outer, const Link& link, const std::vector<Prefix>& inside);

private:
    [[nodiscard]] bool is_anothers(const Claim& claim, IfIndex port) const;
    void refresh(const Claim& claim, IfIndex port, Vlan vlan);
    void refresh_inside(const BindingKey& outer, const Link& link);
    void refresh_link_local(const Claim& claim);
    void set(const Exclusion& exclusion, bool excluded);
    void rebuild();

    std::map<std::pair<BindingKey, Link>, std::vector<Prefix>> remote_by_prefix_;
    std::multiset<std::pair<IfIndex, Claim>> remote_;
    bool all_stale_ = false;
};

}  // namespace savi
