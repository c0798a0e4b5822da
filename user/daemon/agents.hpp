// Keeps one savi-agent running for each manager. savid itself opens no socket or file of a manager.
#pragma once

#include <sys/types.h>

#include "api/service.hpp"

namespace savi {

class Agents {
public:
    explicit Agents(Service& service) : service_(service) {}
    Agents(const Agents&) = delete;
    Agents& operator=(const Agents&) = delete;
    ~Agents();

    /// At the start and at each reload. Every agent begins anew, and a manager that is off loses its guests.
    void follow_config();
    /// Starts those that are missing.
    void start_wanted();
    void take_report(Manager manager, const ManagerReport& report);
    void advance(Time now);
    [[nodiscard]] Time next_due() const { return agents_.empty() && ending_.empty() ? never : next_check_; }
    void add_to(Health& health) const;

private:
    struct Agent {
        /// Zero while it does not run.
        pid_t process = 0;
        Time started;
        Time heard;
        ManagerReport report;
    };

    [[nodiscard]] bool is_wanted(Manager manager) const;
    void start(Manager manager, Agent& agent);
    void end(Agent& agent);
    static void set_report(Manager manager, Agent& agent, ManagerReport report);

    Service& service_;
    std::map<Manager, Agent> agents_;
    /// Killed, and not yet reaped. One that is stuck on a file system must not hold savid up.
    std::vector<pid_t> ending_;
    Time next_check_;
};

}  // namespace savi
