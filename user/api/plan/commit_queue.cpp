#include "api/plan/commit_queue.hpp"

namespace savi {

void CommitQueue::serialize(std::function<void()> task) {
    waiting_.push_back(std::move(task));
    run_waiting();
}

void CommitQueue::run_waiting() {
    while (!committing_ && !waiting_.empty()) {
        const auto next = std::move(waiting_.front());
        waiting_.pop_front();
        next();
    }
}

void CommitQueue::commit(const Plan& plan, Service::OnChanged done) {
    committing_ = true;
    sync_([this, undo = apply_(plan), done = std::move(done)](const Result<>& stored) {
        committing_ = false;
        if (stored) {
            done(undo);
        } else {
            apply_(undo);
            done(std::unexpected(
                Rejection{Rejection::Kind::not_stored, "nothing was changed: " + stored.error()}));
        }
        run_waiting();
    });
}

}  // namespace savi
