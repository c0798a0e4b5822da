// Commits one plan at a time, and undoes a plan whose write to the database fails.
#pragma once

#include <deque>

#include "api/service.hpp"

namespace savi {

class CommitQueue {
public:
    /// Applies a plan to the model, and returns its undo plan.
    using Apply = std::function<Plan(const Plan&)>;
    using OnStored = std::function<void(const Result<>&)>;
    /// Writes the model's changes to disk, and calls back on the model's thread.
    using Sync = std::function<void(OnStored)>;

    CommitQueue(Apply apply, Sync sync) : apply_(std::move(apply)), sync_(std::move(sync)) {}

    /// See the methods of the same names in Service.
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
