// Lets one change at a time go to the disk, and takes back one that does not get there.
#pragma once

#include <deque>

#include "api/service.hpp"

namespace savi {

class CommitQueue {
public:
    /// Returns the plan that undoes it.
    using Apply = std::function<Plan(const Plan&)>;
    using OnStored = std::function<void(const Result<>&)>;
    /// Calls back on the model's thread.
    using Sync = std::function<void(OnStored)>;

    CommitQueue(Apply apply, Sync sync) : apply_(std::move(apply)), sync_(std::move(sync)) {}

    /// As in Service.
    void serialize(std::function<void()> task);
    void commit(const Plan& plan, Service::OnChanged done);

private:
    void run_waiting();

    Apply apply_;
    Sync sync_;
    std::deque<std::function<void()>> waiting_;
    bool committing_ = false;
};

}  // namespace savi
