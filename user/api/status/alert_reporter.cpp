#include "api/status/alert_reporter.hpp"

#include "core/explain/explain.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

std::string_view words_for(AlertType type) {
    switch (type) {
        case AlertType::spoofing: return "spoofed source";
        case AlertType::rogue_server: return "rogue DHCP server";
        case AlertType::rogue_router: return "rogue router";
        case AlertType::mac_conflict: return "spoofed MAC";
        case AlertType::mac_limit: return "too many MACs";
        case AlertType::bpdu: return "BPDU";
        default: return "no binding for";
    }
}

/// True at most once in each quiet time.
bool is_time(Time& next) {
    const auto now = BootClock::now();
    if (now < next) return false;
    next = now + AlertReporter::quiet_time;
    return true;
}

template <class Key>
bool may_report(ExpiringMap<Key, std::monostate>& recent, const Key& key, Duration quiet_time) {
    const auto now = BootClock::now();
    recent.erase_due(now);
    if (recent.entries().size() >= AlertReporter::most_reports || recent.find(key) != nullptr) return false;
    recent.put(key, {}, now + quiet_time);
    return true;
}

}  // namespace

void AlertReporter::report(const Alert& alert, const Port& port) {
    if (alert.type == AlertType::port_full) ++own_.refused_port_full;
    if (alert.type == AlertType::table_full) ++own_.refused_table_full;
    if (may_report(recent_ports_[alert.type], port.subscriber(alert.anchor.vlan), quiet_time))
        send({alert.type, alert.anchor, alert.prefix, port.name,
              model_.guests().label_of(port, alert.anchor.mac), explain_alert(model_, alert)},
             port);
}

void AlertReporter::report_sender(const DropSample& sample, const Port& port) {
    const auto type = info_of(sample.reason).alert;
    if (type != AlertType::none && sample.sender && sample.address &&
        may_report(recent_senders_, {port.index, *sample.sender}, sender_quiet_time))
        send({type,
              {port.index, sample.vlan, sample.mac},
              Prefix(*sample.address),
              port.name,
              sample.guest,
              sample.explanation},
             port);
}

void AlertReporter::send(const AlertReport& report, const Port& port) const {
    const auto& [type, anchor, prefix, name, guest, cause] = report;
    const bool has_address =
        type != AlertType::mac_conflict && type != AlertType::mac_limit && type != AlertType::bpdu;
    log::warning("{}{}{}: {}{} from {}: {}{}", name,
                 port.has_subscribers() && anchor.vlan.is_tagged() ? " vlan " + to_string(anchor.vlan) : "",
                 guest.id.empty() ? "" : " (guest " + printable(guest.shown()) + ")", words_for(type),
                 has_address ? " " + to_string(prefix) : "", to_string(anchor.mac), cause,
                 port.is_monitored() ? " (monitor mode)" : "");
    notify_(report);
}

void AlertReporter::map_error(const Binding& binding, std::string_view cause) {
    ++own_.map_errors;
    const Port* port = model_.ports().find(binding.key.port);
    if (port != nullptr && is_time(next_map_error_))
        log::error("{}: the kernel did not take the binding of {}, so its traffic is dropped: {}",
                   port->described(), to_string(binding.key.prefix), cause);
}

Losses AlertReporter::add_own_losses(Losses kernel) const {
    kernel.map_errors = own_.map_errors;
    kernel.refused_port_full = own_.refused_port_full;
    kernel.refused_table_full = own_.refused_table_full;
    return kernel;
}

void AlertReporter::check_ring(const Losses& kernel) {
    if (kernel.ring_full == own_.ring_full || !is_time(next_ring_warning_)) return;
    own_.ring_full = kernel.ring_full;
    log::warning("the ring buffer was full: {} copies of frames are lost in all", kernel.ring_full);
}

}  // namespace savi
