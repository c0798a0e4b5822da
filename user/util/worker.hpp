// A thread for work that can block, such as on a disk. Tasks run in their order.
#pragma once

#include <functional>
#include <thread>

#include "util/mailbox.hpp"

namespace savi {

class Worker {
public:
    /// Its thread starts with the first task, and before it ends runs those that wait.
    void submit(std::function<void()> task) {
        tasks_.put(std::move(task));
        if (thread_.joinable()) return;
        thread_ = std::jthread([this](const std::stop_token& stop) {
            for (bool is_last = false; !is_last;) {
                is_last = stop.stop_requested();
                for (const auto& each : tasks_.take(stop, never)) each();
            }
        });
    }

private:
    Mailbox<std::function<void()>> tasks_;
    std::jthread thread_;
};

}  // namespace savi
