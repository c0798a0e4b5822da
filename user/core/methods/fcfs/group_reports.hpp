// The MLD duty of RFC 6620 section 3.2.3. savid joins the solicited-node group of each first-come address on
// the trusted ports, so that snooping switches keep sending it the DAD for them. It never leaves a group,
// since a host may share it: a membership that is no longer reported ages out.
#pragma once

#include <variant>

#include "core/bindings/binding_table.hpp"
#include "core/model/outbox.hpp"
#include "util/expiring_map.hpp"

namespace savi {

struct GroupReportsUses {
    const Ports& ports_;
    const BindingTable& table_;
    Outbox& outbox_;
};

class GroupReports : GroupReportsUses {
public:
    explicit GroupReports(const GroupReportsUses& uses) : GroupReportsUses(uses) {}

    void join(const Claim& claim);
    void on_query(const Link& link, const MldQuery& query, Time now);
    void advance(Time now);
    [[nodiscard]] Time next_due() const;

private:
    void report(const Link& link, std::span<const IpAddress> groups);

    ExpiringMap<Link, std::monostate> old_queriers_;
    /// The groups asked for since the last answer. The unspecified address stands for all.
    ExpiringMap<Link, std::set<IpAddress>> asked_;
};

}  // namespace savi
