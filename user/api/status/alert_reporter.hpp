// Sends alerts to the log and as SNMP notifications, with a rate limit.
#pragma once

#include <functional>
#include <variant>

#include "core/model/counters.hpp"
#include "core/model/effects.hpp"
#include "util/expiring_map.hpp"

namespace savi {

class AlertReporter {
public:
    /// In this time, each alert type is reported once per port, and at most `most_reports` in all.
    static constexpr Duration quiet_time = std::chrono::seconds(10);
    static constexpr std::size_t most_reports = 100;

    using Notify = std::function<void(const Alert&, std::string_view port_name, const GuestLabel&)>;

    explicit AlertReporter(Notify notify) : notify_(std::move(notify)) {}

    void report(const Alert& alert, const Port& port, const GuestLabel& guest);
    void map_error(const Binding& binding, std::string_view cause);
    /// Adds savid's loss counters to the kernel's.
    [[nodiscard]] Losses add_own_losses(Losses kernel) const;
    /// Logs a warning if the ring buffer has overflowed since the last one.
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
