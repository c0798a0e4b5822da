#include "daemon/standby.hpp"

#include <fcntl.h>
#include <sys/file.h>
#include <sys/wait.h>

#include "daemon/process.hpp"
#include "ports/standby_orders.hpp"
#include "util/files.hpp"
#include "util/spawn.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

/// The orders are written whole, so a burst of changes is written in few steps.
constexpr Duration orders_interval = std::chrono::milliseconds(100);
constexpr Duration standby_check_interval = std::chrono::seconds(1);
constexpr Duration standby_restart_pause = std::chrono::seconds(5);

}  // namespace

void Standby::start() {
    flush();
    check_process(BootClock::now());
    // So that the standby is there once savid is ready.
    if (starter_ != 0) waitpid(std::exchange(starter_, 0), nullptr, 0);
}

void Standby::flush() {
    if (!std::exchange(is_stale_, false)) return;
    const auto written = write_file(standby_orders_of(settings_.config.instance.socket),
                                    write_standby_orders(settings_, model_.notes(), model_.guests()),
                                    S_IRUSR | S_IWUSR, Lasting::this_boot);
    write_error_ = written ? "" : written.error();
}

void Standby::check_process(Time now) {
    if (starter_ != 0 && waitpid(starter_, nullptr, WNOHANG) == 0) return;
    starter_ = 0;
    if (settings_.config.if_down == IfDown::allow) return;
    const auto& socket = settings_.config.instance.socket;
    FileDescriptor lock(open(standby_lock_of(socket).c_str(), O_RDWR | O_NOFOLLOW | O_CLOEXEC));
    if ((lock && flock(lock.get(), LOCK_SH | LOCK_NB) != 0) || now < next_start_) return;
    if (const auto cause = read_all(lock.get(), "", 1); cause && !cause->empty())
        standby_error_ = printable(*cause);
    std::ignore = ftruncate(lock.get(), 0);
    lock = {};
    next_start_ = now + standby_restart_pause;
    const auto process = spawn({control_program(), "--socket", socket, "standby"});
    starter_ = process.value_or(0);
    if (!process) standby_error_ = process.error();
}

void Standby::advance(Time now, const std::function<bool()>& has_open_ports) {
    if (is_stale_ && now >= next_write_) {
        next_write_ = now + orders_interval;
        flush();
    }
    if (now < next_check_) return;
    const bool must_wait = has_open_ports();
    next_check_ = now + (must_wait ? orders_interval : standby_check_interval);
    is_stale_ |= !write_error_.empty();
    // Again and again, since the standby may write its tables just as savid starts.
    if (!must_wait) lift_block();
    check_process(now);
}

void Standby::add_to(Problems& problems) const {
    for (const auto& error : {write_error_, standby_error_})
        if (!error.empty() && settings_.config.if_down != IfDown::allow)
            problems.warnings.push_back("a port that joins while savid is down is not blocked: " + error);
}

}  // namespace savi
