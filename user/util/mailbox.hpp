// Hands work from any thread to one.
#pragma once

#include <condition_variable>
#include <mutex>
#include <stop_token>
#include <vector>

#include "util/time.hpp"

namespace savi {

template <class Letter>
class Mailbox {
public:
    void put(Letter letter) {
        {
            const std::scoped_lock lock(mutex_);
            letters_.push_back(std::move(letter));
        }
        arrived_.notify_one();
    }

    /// All that has come, once there is any or the time is up.
    std::vector<Letter> take(const std::stop_token& stop, Time until) {
        std::unique_lock lock(mutex_);
        const auto now = BootClock::now();
        if (until > now)
            arrived_.wait_for(lock, stop, std::min<Duration>(until - now, std::chrono::hours(1)),
                              [&] { return !letters_.empty(); });
        return std::exchange(letters_, {});
    }

private:
    std::mutex mutex_;
    std::condition_variable_any arrived_;
    std::vector<Letter> letters_;
};

}  // namespace savi
