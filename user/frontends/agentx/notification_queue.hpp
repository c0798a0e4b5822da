// Decides when the master agent gets the next notification. snmpd serves nobody while it hands one on, and it
// stops reading from a subagent that does not read its answers. So only one is ever unanswered.
#pragma once

#include <deque>

#include "api/status/mib.hpp"

namespace savi::mib {

class NotificationQueue {
public:
    /// Every ForCES association may go down and come up at once.
    static constexpr std::size_t most = 32768;
    static constexpr Duration longest_wait = std::chrono::minutes(10);
    /// snmpd sends each on at once by UDP, and a receiver loses what it cannot read in time.
    static constexpr Duration spacing = std::chrono::milliseconds(5);
    /// If snmpd takes longer than this for one, it is then left alone for ten times as long.
    static constexpr Duration slow_answer = std::chrono::milliseconds(250);
    /// If it takes this long, each pause is twice the last one, and `status` warns.
    static constexpr Duration stall = std::chrono::seconds(2);
    static constexpr Duration longest_pause = std::chrono::minutes(5);

    struct Waiting {
        Notification notification;
        Time raised;
    };
    /// It comes before a notification if snmpd has not just answered. A master that hangs then gets none, and
    /// a late answer is known to be the notification's doing.
    struct Ping {};
    using Message = std::variant<Ping, Waiting>;

    void push(Notification notification, Time now);
    /// What to send now. Nothing is handed out twice.
    std::optional<Message> take(Time now);
    void on_answer(Time now);
    /// In place of an answer that accepts it.
    void on_failure(Time now);
    /// savid could not read for so long, which is not the master's doing.
    void on_own_delay(Duration delay) { sent_ += delay; }
    void on_open();
    void on_close();

    [[nodiscard]] Time next_due() const;
    /// Those that were discarded or never answered, since there first was a master.
    [[nodiscard]] std::uint64_t lost() const { return lost_; }
    /// How long the last notification held snmpd up, while the pause for that lasts. Otherwise zero.
    [[nodiscard]] Duration last_stall(Time now) const;

private:
    enum class Session : std::uint8_t { closed, idle, pinging, notifying };

    void discard_oldest();

    std::deque<Waiting> waiting_;
    Session session_ = Session::closed;
    bool has_had_master_ = false;
    Time sent_;
    Time answered_;
    Time not_before_;
    Duration last_stall_{};
    Duration pause_{};
    std::uint64_t lost_ = 0;
};

}  // namespace savi::mib
