#include "frontends/agentx/notifier.hpp"

#include <fmt/core.h>

#include "frontends/agentx/net_snmp.hpp"

namespace savi::mib {
namespace {

/// RFC 2741 section 6.1
enum class PduType : std::uint8_t { notify = 12, ping = 13 };

/// It has the time at which it was raised, since it may have waited.
netsnmp_pdu* notify_pdu(const NotificationQueue::Waiting& waiting, Time master_started) {
    constexpr std::array<oid, 11> snmp_trap_oid{1, 3, 6, 1, 6, 3, 1, 1, 4, 1, 0};
    netsnmp_pdu* pdu = snmp_pdu_create(std::to_underlying(PduType::notify));
    const auto add = [&](const Variable& variable) {
        if (auto* added = snmp_pdu_add_variable(pdu, nullptr, 0, ASN_NULL, nullptr, 0))
            write_variable(*added, variable, master_started);
    };
    add({{1, 3, 6, 1, 2, 1, 1, 3, 0}, TimeStamp{waiting.raised}});
    const auto name = to_net_snmp(waiting.notification.name);
    snmp_pdu_add_variable(pdu, snmp_trap_oid.data(), snmp_trap_oid.size(), ASN_OBJECT_ID, name.data(),
                          name.size() * sizeof(oid));
    for (const auto& object : waiting.notification.objects) add(object);
    return pdu;
}

}  // namespace

void Notifier::push(Notification notification) {
    const std::lock_guard lock(mutex_);
    queue_.push(std::move(notification), BootClock::now());
}

std::uint64_t Notifier::lost() const {
    const std::lock_guard lock(mutex_);
    return queue_.lost();
}

void Notifier::on_open(snmp_session& session) {
    const std::lock_guard lock(mutex_);
    session_ = &session;
    queue_.on_open();
}

void Notifier::on_close() {
    const std::lock_guard lock(mutex_);
    session_ = nullptr;
    queue_.on_close();
}

void Notifier::on_own_delay(Duration delay) {
    const std::lock_guard lock(mutex_);
    queue_.on_own_delay(delay);
}

int Notifier::on_answer(int operation, snmp_session* session, int /*request*/, snmp_pdu* answer, void* self) {
    auto& notifier = *static_cast<Notifier*>(self);
    const std::lock_guard lock(notifier.mutex_);
    if (session != notifier.session_) return 1;
    if (operation == NETSNMP_CALLBACK_OP_RECEIVED_MESSAGE && answer->errstat == SNMP_ERR_NOERROR)
        notifier.queue_.on_answer(BootClock::now());
    else
        notifier.queue_.on_failure(BootClock::now());
    return 1;
}

void Notifier::advance(Time master_started) {
    const auto now = BootClock::now();
    std::unique_lock lock(mutex_);
    const auto message = queue_.take(now);
    const auto due = queue_.next_due();
    lock.unlock();
    if (message) {
        const auto* waiting = std::get_if<NotificationQueue::Waiting>(&*message);
        netsnmp_pdu* pdu = waiting != nullptr ? notify_pdu(*waiting, master_started)
                                              : snmp_pdu_create(std::to_underlying(PduType::ping));
        pdu->sessid = session_->sessid;
        // It fails only if the master has gone, which net-snmp's loop reads next.
        if (snmp_async_send(session_, pdu, on_answer, this) == 0) snmp_free_pdu(pdu);
    } else if (due != never && (alarm_ <= now || due < alarm_)) {
        alarm_ = due;
        const auto left = std::chrono::ceil<std::chrono::microseconds>(due - now).count();
        snmp_alarm_register_hr(
            {left / std::micro::den, left % std::micro::den}, 0, [](unsigned, void*) {}, nullptr);
    }
}

std::string Notifier::warning() const {
    const std::lock_guard lock(mutex_);
    const auto stall = queue_.last_stall(BootClock::now());
    if (stall == Duration{}) return {};
    return fmt::format(
        "snmpd answered nobody for {} s while it sent a notification, so savid now gives it few, and the "
        "rest wait. "
        "snmpd does that while it cannot reach the receiver of an SNMPv3 inform: add -e with the receiver's "
        "engine "
        "ID to trapsess in snmpd.conf",
        std::chrono::round<std::chrono::seconds>(stall).count());
}

}  // namespace savi::mib
