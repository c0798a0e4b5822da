// Feeds the ForCES tracker, and reports its events.
#pragma once

#include "api/commands/command.hpp"
#include "api/feature.hpp"
#include "features/forces/tracker.hpp"

namespace savi::forces {

class Forces : public Feature {
public:
    static std::vector<api::Command> commands();

    explicit Forces(FeatureContext context) : context_(std::move(context)) {}

    void configure(const Config& config) override;
    bool on_packet(const PacketEvent& event, const Port& port) override;
    void advance(Time now) override { tracker_.advance(now); }
    [[nodiscard]] Time next_due() const override { return tracker_.next_due(); }
    void flush_effects() override;

    void add_metrics(std::vector<Gauge>& metrics) const override;
    void add_losses(NamedLosses& named, const Losses& kernel) const override;
    mib::Module standard_mib() override;

    [[nodiscard]] const Tracker& tracker() const { return tracker_; }

private:
    void log_event(const Event& event);

    FeatureContext context_;
    Tracker tracker_;
    Notifications notifications_ = Notifications::none;
    bool watching_ = false;
    std::uint64_t lost_chunks_ = 0;
    Time log_due_;
};

/// Unset if the event is nothing to ForCES.
std::optional<Chunk> chunk_in(const PacketEvent& event);

}  // namespace savi::forces
