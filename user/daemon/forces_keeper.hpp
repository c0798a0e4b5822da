// Feeds the ForCES tracker, and reports its events.
#pragma once

#include "agentx/protocol_mibs.hpp"
#include "datapath/copy_ring.hpp"
#include "datapath/maps.hpp"

namespace savi {

class ForcesKeeper {
public:
    using Notify = std::function<void(mib::Notification)>;

    ForcesKeeper(const Maps& maps, Notify notify) : maps_(maps), notify_(std::move(notify)) {}

    void configure(const ForcesSection& section);
    void on_copy(const Copy& copy);
    void advance(Time now) { tracker_.advance(now); }
    void settle();
    [[nodiscard]] Time next_due() const { return tracker_.next_due(); }
    [[nodiscard]] const forces::Tracker& tracker() const { return tracker_; }

private:
    void log_event(const forces::Event& event);

    const Maps& maps_;
    Notify notify_;
    forces::Tracker tracker_;
    forces::Notifications notifications_ = forces::Notifications::none;
    bool watching_ = false;
    std::uint64_t lost_chunks_ = 0;
    Time log_due_;
};

}  // namespace savi
