#include "api/status/alert_reporter.hpp"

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

}  // namespace

bool AlertReporter::may_report(IfIndex port, AlertType type) {
    const auto now = BootClock::now();
    recent_.erase_due(now);
    if (recent_.entries().size() >= most_reports || recent_.find({port, type}) != nullptr) return false;
    recent_.put({port, type}, {}, now + quiet_time);
    return true;
}

void AlertReporter::report(const Alert& alert, const Port& port, const GuestLabel& guest) {
    if (alert.type == AlertType::port_full) ++own_.refused_port_full;
    if (alert.type == AlertType::table_full) ++own_.refused_table_full;
    if (!may_report(port.index, alert.type)) return;
    const bool has_address = alert.type != AlertType::mac_conflict && alert.type != AlertType::mac_limit &&
                             alert.type != AlertType::bpdu;
    log::warning("{}{}: {}{} from {}: {}{}", port.name,
                 guest.id.empty() ? "" : " (guest " + printable(guest.shown()) + ")", words_for(alert.type),
                 has_address ? " " + to_string(alert.prefix) : "", to_string(alert.anchor.mac), alert.cause,
                 port.is_monitored() ? " (monitor mode)" : "");
    notify_(alert, port.name, guest);
}

void AlertReporter::map_error(const Binding& binding, std::string_view cause) {
    ++own_.map_errors;
    if (is_time(next_map_error_))
        log::error("the kernel did not take the binding of {}, so its traffic is dropped: {}",
                   to_string(binding.key.prefix), cause);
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
