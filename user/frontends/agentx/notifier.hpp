// Sends the queue's notifications on the AgentX session. net-snmp's own way never waits for an answer.
#pragma once

#include <mutex>

#include "frontends/agentx/notification_queue.hpp"

struct snmp_session;
struct snmp_pdu;

namespace savi::mib {

class Notifier {
public:
    // For any thread.
    void push(Notification notification);
    [[nodiscard]] std::uint64_t lost() const;

    // For the subagent's thread.
    void on_open(snmp_session& session);
    void on_close();
    void on_own_delay(Duration delay);
    /// Sends what is due, and makes net-snmp's loop return when more is.
    void advance(Time master_started);
    /// Empty unless notifications hold snmpd up.
    [[nodiscard]] std::string warning() const;

private:
    static int on_answer(int operation, snmp_session* session, int request, snmp_pdu* answer, void* self);

    mutable std::mutex mutex_;
    NotificationQueue queue_;
    snmp_session* session_ = nullptr;
    Time alarm_;
};

}  // namespace savi::mib
