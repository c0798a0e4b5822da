// Tells the operator of trouble, in the log and by SNMP, at a bounded rate.
#pragma once

#include <functional>
#include <variant>

#include "core/counters.hpp"
#include "core/effects.hpp"
#include "util/expiring_map.hpp"

namespace savi {

class AlertReporter {
public:
    /// Each kind of trouble on each port is reported once in this time, and at most so many in all.
    static constexpr Duration quiet_time = std::chrono::seconds(10);
    static constexpr std::size_t most_reports = 100;

    using Notify = std::function<void(const Alert&, std::string_view port_name, const GuestLabel&)>;

    explicit AlertReporter(Notify notify) : notify_(std::move(notify)) {}

    void report(const Alert& alert, const Port& port, const GuestLabel& guest);
    void map_error(const Binding& binding, std::string_view cause);
    /// Adds savid's own figures to those of the kernel.
    [[nodiscard]] Losses add_own_losses(Losses kernel) const;
    /// Logs if the ring has overflowed since this last did.
    void check_ring(const Losses& kernel);

private:
    bool may_report(IfIndex port, AlertType type);

    Notify notify_;
    ExpiringMap<std::pair<IfIndex, AlertType>, std::monostate> recent_;
    Losses own_;
    Time next_map_error_;
    Time next_ring_warning_;
};

}  // namespace savi
