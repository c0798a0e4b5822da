// The loop of the thread that owns the model, over Asio.
#pragma once

#include <functional>
#include <memory>

#include "util/time.hpp"

namespace asio {
class io_context;
}

namespace savi {

class EventLoop {
public:
    using Task = std::function<void()>;
    /// Sets when its task runs next, in place of any earlier setting.
    using Alarm = std::function<void(Time)>;

    EventLoop();
    ~EventLoop();
    EventLoop(const EventLoop&) = delete;
    EventLoop& operator=(const EventLoop&) = delete;

    /// The only member that other threads may call.
    void post(Task task);
    /// Runs the task whenever the descriptor is readable. The descriptor stays the caller's.
    void watch(int fd, Task task);
    Alarm make_alarm(Task task);
    void on_signal(int signal, Task task);
    void on_wall_clock_step(Task task);

    void run();
    void stop();
    asio::io_context& io();

private:
    struct Impl;
    std::unique_ptr<Impl> impl_;
};

}  // namespace savi
