#include "frontends/agentx/notification_queue.hpp"

#include <algorithm>

namespace savi::mib {

void NotificationQueue::discard_oldest() {
    waiting_.pop_front();
    lost_ += has_had_master_ ? 1 : 0;
}

void NotificationQueue::push(Notification notification, Time now) {
    while (!waiting_.empty() && (waiting_.size() >= most || now - waiting_.front().raised > longest_wait))
        discard_oldest();
    waiting_.push_back({std::move(notification), now});
}

std::optional<NotificationQueue::Message> NotificationQueue::take(Time now) {
    while (!waiting_.empty() && now - waiting_.front().raised > longest_wait) discard_oldest();
    if (now < next_due()) return std::nullopt;
    sent_ = now;
    session_ = now - answered_ > slow_answer ? Session::pinging : Session::notifying;
    if (session_ == Session::pinging) return Ping{};
    Message next = std::move(waiting_.front());
    waiting_.pop_front();
    return next;
}

void NotificationQueue::on_answer(Time now) {
    if (session_ == Session::closed) return;
    answered_ = now;
    if (std::exchange(session_, Session::idle) != Session::notifying) return;
    const auto taken = now - sent_;
    const auto earlier_pause = std::exchange(pause_, taken > slow_answer ? 10 * taken : spacing);
    last_stall_ = taken >= stall ? taken : Duration{};
    if (taken >= stall) pause_ = std::min(std::max(pause_, 2 * earlier_pause), longest_pause);
    not_before_ = now + pause_;
}

void NotificationQueue::on_failure(Time now) {
    lost_ += session_ == Session::notifying ? 1 : 0;
    on_answer(now);
}

void NotificationQueue::on_open() {
    session_ = Session::idle;
    has_had_master_ = true;
}

/// The next master may have another configuration.
void NotificationQueue::on_close() {
    lost_ += std::exchange(session_, Session::closed) == Session::notifying ? 1 : 0;
    answered_ = not_before_ = {};
    last_stall_ = pause_ = {};
}

Time NotificationQueue::next_due() const {
    return session_ == Session::idle && !waiting_.empty() ? not_before_ : never;
}

Duration NotificationQueue::last_stall(Time now) const {
    return now < not_before_ || !waiting_.empty() || session_ != Session::idle ? last_stall_ : Duration{};
}

}  // namespace savi::mib
