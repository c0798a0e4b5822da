// savid's side of daemon.if_down: keeps `savictl standby` running and informed, and lifts its block.
#pragma once

#include <sys/types.h>

#include "config/settings.hpp"
#include "core/model.hpp"
#include "core/model/problems.hpp"
#include "kernel/attach/new_port_block.hpp"

namespace savi {

class Standby {
public:
    Standby(const Settings& settings, const Model& model) : settings_(settings), model_(model) {}

    void start();
    /// The settings or the users of ports have changed.
    void note_change() { is_stale_ = true; }
    /// `has_open_ports`: some port still waits for its filter, and so needs the block.
    void advance(Time now, const std::function<bool()>& has_open_ports);
    [[nodiscard]] Time next_due() const { return is_stale_ ? next_write_ : next_check_; }
    /// Writes what has changed at once.
    void flush();
    void lift_block() { block_.remove(); }
    void add_to(Problems& problems) const;

private:
    void check_process(Time now);

    const Settings& settings_;
    const Model& model_;
    NewPortBlock block_{settings_.config.instance.pin_dir};
    bool is_stale_ = true;
    Time next_write_;
    Time next_check_;
    Time next_start_;
    /// The process that starts the standby, until it is reaped.
    pid_t starter_ = 0;
    std::string write_error_;
    std::string standby_error_;
};

}  // namespace savi
