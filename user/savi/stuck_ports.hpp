// Finds the ports whose guests are cut off: their frames are dropped, and they have no binding of that IP
// version.
#pragma once

#include "savi/context.hpp"

namespace savi {

struct StuckPort {
    /// Of the latest drop.
    Anchor anchor;
    IpAddress address;
    DropReason reason = DropReason::unbound_source;
    Time since;
    Time latest;
};

class StuckPorts {
public:
    /// A guest that is starting up is bound sooner than this.
    static constexpr Duration patience = std::chrono::seconds(10);
    /// One that has been quiet for so long has gone, or given up.
    static constexpr Duration memory = std::chrono::minutes(2);

    explicit StuckPorts(const Context& context) : context_(context) {}

    void note_drop(const Anchor& from, const IpAddress& address, DropReason reason, Time seen);
    void note_bindings(const std::vector<BindingKey>& changed);
    [[nodiscard]] std::vector<StuckPort> list(Time now) const;

private:
    [[nodiscard]] bool has_binding_like(IfIndex port, const IpAddress& address) const;

    const Context& context_;
    ExpiringMap<std::pair<IfIndex, Family>, StuckPort> drops_;
};

}  // namespace savi
