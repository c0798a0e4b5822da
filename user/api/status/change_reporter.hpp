// Sends each change to the log, to the readers of events, and as an SNMP notification.
#pragma once

#include "api/status/event_stream.hpp"

namespace savi {

class ChangeReporter {
public:
    /// An import comes in many parts. Those within this time are reported as one.
    static constexpr Duration import_interval = std::chrono::seconds(1);

    using Notify = std::function<void(const ChangeEvent&)>;

    ChangeReporter(EventStream& events, Notify notify) : events_(events), notify_(std::move(notify)) {}

    void report(ChangeEvent event, Time now);
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return import_.empty() ? never : import_due_; }

private:
    void send(ChangeEvent event, Time now);

    EventStream& events_;
    Notify notify_;
    ChangeEvent import_;
    Time import_due_;
};

}  // namespace savi
