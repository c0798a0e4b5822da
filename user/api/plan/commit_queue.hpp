// Commits plans in their order, and undoes those whose write to the database fails. The plans that have
// waited for one write share the next.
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
    struct Commit {
        Plan undo;
        Service::OnChanged done;
    };

    void run_waiting();
    void on_stored(const Result<>& stored);

    Apply apply_;
    Sync sync_;
    std::deque<std::function<void()>> waiting_;
    /// Applied, for the next write and for the present one.
    std::vector<Commit> applied_;
    std::vector<Commit> being_written_;
    bool is_running_ = false;
};

}  // namespace savi
