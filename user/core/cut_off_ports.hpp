// Finds the ports whose guests are cut off: their frames are dropped, and they have no binding of that IP
// version.
#pragma once

#include "core/context.hpp"

namespace savi {

struct CutOffPort {
    /// Of the latest drop.
    Anchor anchor;
    IpAddress address;
    DropReason reason = DropReason::unbound_source;
    Time since;
    Time latest;
};

class CutOffPorts {
public:
    /// A guest that is starting up is bound sooner than this.
    static constexpr Duration patience = std::chrono::seconds(10);
    /// One that has been quiet for so long has gone, or given up.
    static constexpr Duration memory = std::chrono::minutes(2);

    explicit CutOffPorts(const Context& context) : context_(context) {}

    void note_drop(const Anchor& from, const IpAddress& address, DropReason reason, Time seen);
    void note_bindings(const std::vector<BindingKey>& changed);
    [[nodiscard]] std::vector<CutOffPort> list(Time now) const;

private:
    [[nodiscard]] bool has_binding_like(IfIndex port, const IpAddress& address) const;

    const Context& context_;
    ExpiringMap<std::pair<IfIndex, Family>, CutOffPort> drops_;
};

}  // namespace savi
