#include "daemon/event_loop.hpp"

#include <sys/timerfd.h>

#include <asio/io_context.hpp>
#include <asio/posix/stream_descriptor.hpp>
#include <asio/post.hpp>
#include <asio/signal_set.hpp>
#include <list>

#include "util/file_descriptor.hpp"

namespace savi {
namespace {

struct Watch {
    asio::posix::stream_descriptor descriptor;
    EventLoop::Task task;

    void wait() {
        descriptor.async_wait(asio::posix::stream_descriptor::wait_read, [this](std::error_code error) {
            if (error == asio::error::operation_aborted) return;
            task();  // also on an error, which is how netlink tells of an overrun
            wait();
        });
    }
};

struct Signal {
    Signal(asio::io_context& io, int number, EventLoop::Task action)
        : set(io, number), task(std::move(action)) {}

    asio::signal_set set;
    EventLoop::Task task;

    void wait() {
        set.async_wait([this](std::error_code error, int) {
            if (error) return;
            task();
            wait();
        });
    }
};

/// A timer on the boot clock itself, so that a lease which ran out during suspend ends on waking.
void set_timer(int fd, Time due, int flags) {
    itimerspec setting{};
    if (due != never) {
        const auto since = std::max(due.time_since_epoch(), Duration(1));
        const auto seconds = std::chrono::floor<std::chrono::seconds>(since);
        setting.it_value = {seconds.count(), (since - seconds).count()};
    }
    timerfd_settime(fd, TFD_TIMER_ABSTIME | flags, &setting, nullptr);
}

/// True if the timer has run out, or a step of the clock has cancelled it.
bool has_fired(int fd) {
    std::uint64_t count = 0;
    return read(fd, &count, sizeof(count)) > 0 || errno == ECANCELED;
}

}  // namespace

struct EventLoop::Impl {
    asio::io_context io{1};
    std::list<Watch> watches;
    std::list<Signal> signals;
    std::list<FileDescriptor> timers;

    int make_timer(clockid_t clock) {
        if (!timers.emplace_back(timerfd_create(clock, TFD_CLOEXEC | TFD_NONBLOCK)))
            throw std::system_error(errno, std::generic_category(), "cannot create a timer");
        return timers.back().get();
    }
};

EventLoop::EventLoop() : impl_(std::make_unique<Impl>()) {}
EventLoop::~EventLoop() = default;

void EventLoop::post(Task task) {
    asio::post(impl_->io, std::move(task));
}

void EventLoop::watch(int fd, Task task) {
    impl_->watches.push_back({{impl_->io, dup(fd)}, std::move(task)});
    impl_->watches.back().wait();
}

EventLoop::Alarm EventLoop::make_alarm(Task task) {
    const int fd = impl_->make_timer(CLOCK_BOOTTIME);
    const auto set_for = std::make_shared<Time>(never);
    watch(fd, [fd, set_for, task = std::move(task)] {
        if (!has_fired(fd)) return;
        *set_for = never;
        task();
    });
    return [fd, set_for](Time due) {
        if (std::exchange(*set_for, due) != due) set_timer(fd, due, 0);
    };
}

void EventLoop::on_signal(int signal, Task task) {
    impl_->signals.emplace_back(impl_->io, signal, std::move(task)).wait();
}

void EventLoop::on_wall_clock_step(Task task) {
    const int fd = impl_->make_timer(CLOCK_REALTIME);
    const auto arm = [fd] { set_timer(fd, never - Duration(1), TFD_TIMER_CANCEL_ON_SET); };
    arm();
    watch(fd, [fd, arm, task = std::move(task)] {
        if (!has_fired(fd)) return;
        arm();
        task();
    });
}

void EventLoop::run() {
    impl_->io.run();
}

void EventLoop::stop() {
    impl_->io.stop();
}

asio::io_context& EventLoop::io() {
    return impl_->io;
}

}  // namespace savi
