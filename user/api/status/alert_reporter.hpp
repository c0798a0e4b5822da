// Sends alerts to the log and as SNMP notifications, with a rate limit.
#pragma once

#include <functional>
#include <variant>

#include "core/explain/drop_log.hpp"
#include "core/model.hpp"
#include "core/model/effects.hpp"
#include "util/expiring_map.hpp"

namespace savi {

/// An alert with the names and the words that the operator sees.
struct AlertReport {
    AlertType type = AlertType::spoofing;
    Anchor anchor;
    Prefix prefix;
    std::string port;
    GuestLabel guest;
    std::string cause;
};

class AlertReporter {
public:
    /// In this time, each type of alert is reported once for a port or a subscriber of a trunk, and for at
    /// most `most_reports` of them.
    static constexpr Duration quiet_time = std::chrono::seconds(10);
    /// The same for the senders behind ports, which have a limit of their own.
    static constexpr Duration sender_quiet_time = std::chrono::minutes(1);
    static constexpr std::size_t most_reports = 100;

    using Notify = std::function<void(const AlertReport&)>;

    AlertReporter(const Model& model, Notify notify) : model_(model), notify_(std::move(notify)) {}

    void report(const Alert& alert, const Port& port);
    /// Reports a sample that names a sender, if its reason has an alert.
    void report_sender(const DropSample& sample, const Port& port);
    void map_error(const Binding& binding, std::string_view cause);
    /// Adds savid's loss counters to the kernel's.
    [[nodiscard]] Losses add_own_losses(Losses kernel) const;
    /// Logs a warning if the ring buffer has overflowed since the last one.
    void check_ring(const Losses& kernel);

private:
    void send(const AlertReport& report, const Port& port) const;

    const Model& model_;
    Notify notify_;
    std::map<AlertType, ExpiringMap<Subscriber, std::monostate>> recent_ports_;
    ExpiringMap<std::pair<IfIndex, Prefix>, std::monostate> recent_senders_;
    Losses own_;
    Time next_map_error_;
    Time next_ring_warning_;
};

}  // namespace savi
