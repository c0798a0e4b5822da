#include "api/plan/commit_queue.hpp"

#include <ranges>

namespace savi {

void CommitQueue::serialize(std::function<void()> task) {
    waiting_.push_back(std::move(task));
    run_waiting();
}

void CommitQueue::run_waiting() {
    // So that one turn of the event loop stays short.
    constexpr std::size_t most_per_write = 32;
    if (std::exchange(is_running_, true)) return;
    while (being_written_.empty() && (!waiting_.empty() || !applied_.empty())) {
        while (!waiting_.empty() && applied_.size() < most_per_write) {
            const auto next = std::move(waiting_.front());
            waiting_.pop_front();
            next();
        }
        being_written_ = std::exchange(applied_, {});
        if (!being_written_.empty()) sync_(std::bind_front(&CommitQueue::on_stored, this));
    }
    is_running_ = false;
}

void CommitQueue::commit(const Plan& plan, Service::OnChanged done) {
    applied_.push_back({apply_(plan), std::move(done)});
    run_waiting();
}

void CommitQueue::on_stored(const Result<>& stored) {
    if (!stored)
        for (const auto& each : being_written_ | std::views::reverse) apply_(each.undo);
    for (auto& [undo, done] : being_written_)
        if (stored)
            done(std::move(undo));
        else
            done(std::unexpected(
                Rejection{Rejection::Kind::not_stored, "nothing was changed: " + stored.error()}));
    being_written_.clear();
    run_waiting();
}

}  // namespace savi
