// The AgentX subagent. net-snmp blocks when its master hangs, so it has a thread of its own. Its state is
// global, so a process has one Subagent.
#pragma once

#include <memory>
#include <thread>

#include "frontends/agentx/linux_mib.hpp"
#include "util/post.hpp"

namespace savi {

class Subagent {
public:
    /// Called on the subagent's thread.
    using OnStatus = std::function<void(const SnmpStatus&)>;

    Subagent(const std::string& master, Service& service, Post post, OnStatus on_status);
    /// The model's thread must have stopped taking work. A thread that hangs on its master is left behind.
    ~Subagent();
    Subagent(const Subagent&) = delete;
    Subagent& operator=(const Subagent&) = delete;

    /// Never blocks. Notifications wait in a bounded queue while the master is away or slow.
    void notify(mib::Notification notification);
    [[nodiscard]] std::uint64_t lost_notifications() const;
    /// For how long the master has left the subagent waiting, if that is too long.
    [[nodiscard]] std::optional<Duration> stuck_for(Time now) const;

    struct Shared;

private:
    std::shared_ptr<Shared> shared_;
    std::thread thread_;
};

}  // namespace savi
