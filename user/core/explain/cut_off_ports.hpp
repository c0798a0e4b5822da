// Finds cut-off guests: their frames are dropped, and their port has no binding of that IP version.
#pragma once

#include "core/bindings/binding_table.hpp"
#include "core/model/drop_reason.hpp"
#include "util/expiring_map.hpp"

namespace savi {

struct CutOffPort {
    /// From the latest drop.
    Anchor anchor;
    IpAddress address;
    DropReason reason = DropReason::unbound_source;
    Time since;
    Time latest;
};

struct CutOffPortsUses {
    const Ports& ports_;
    const BindingTable& table_;
};

class CutOffPorts : CutOffPortsUses {
public:
    /// A guest that is starting up is bound sooner than this.
    static constexpr Duration timeout = std::chrono::seconds(10);
    /// A guest that is silent this long has gone or given up.
    static constexpr Duration memory = std::chrono::minutes(2);

    explicit CutOffPorts(const CutOffPortsUses& uses) : CutOffPortsUses(uses) {}

    void note_drop(const Anchor& from, const IpAddress& address, DropReason reason, Time seen);
    void note_bindings(const std::vector<BindingKey>& changed);
    [[nodiscard]] std::vector<CutOffPort> list(Time now) const;
    /// Each once, though it may be cut off from both IP versions.
    [[nodiscard]] std::set<IfIndex> ports(Time now) const;

private:
    [[nodiscard]] bool has_binding_like(IfIndex port, const IpAddress& address) const;

    ExpiringMap<std::pair<IfIndex, Family>, CutOffPort> drops_;
};

}  // namespace savi
