// The ways in to savid: the control socket, AgentX and the metrics.
#pragma once

#include "frontends/agentx/subagent.hpp"
#include "frontends/control/server.hpp"
#include "frontends/metrics/exporter.hpp"

namespace savi {

class FrontEnds {
public:
    FrontEnds(Service& service, Post post) : service_(service), post_(std::move(post)) {}

    /// It answers once the loop runs.
    Result<> open_control_socket(asio::io_context& io, api::CommandTable commands);
    /// These two have threads, and never keep savid from running.
    void start_snmp_and_metrics();
    /// The model's thread must have stopped taking work.
    void stop();

    void notify(mib::Notification notification);
    [[nodiscard]] std::uint64_t lost_notifications() const {
        return subagent_ ? subagent_->lost_notifications() : 0;
    }
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return next_metrics_attempt_; }
    void add_to(Health& health) const;

private:
    void serve_metrics();
    void on_snmp_status(const SnmpStatus& status);

    Service& service_;
    Post post_;
    std::unique_ptr<control::Server> server_;
    std::unique_ptr<control::Server> read_server_;
    std::string read_error_;
    std::unique_ptr<Subagent> subagent_;
    std::unique_ptr<metrics::Exporter> exporter_;
    SnmpStatus snmp_;
    std::string metrics_error_;
    Time next_metrics_attempt_ = never;
};

}  // namespace savi
