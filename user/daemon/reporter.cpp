#include "daemon/reporter.hpp"

#include "daemon/log.hpp"

namespace savi {
namespace {

std::string_view words_for(Trouble trouble) {
    switch (trouble) {
        case Trouble::spoofing: return "spoofed source";
        case Trouble::rogue_server: return "rogue DHCP server";
        case Trouble::rogue_router: return "rogue router";
        default: return "no binding for";
    }
}

/// True at most once in each quiet time.
bool is_time(Time& next) {
    const auto now = BootClock::now();
    if (now < next) return false;
    next = now + Reporter::quiet_time;
    return true;
}

}  // namespace

bool Reporter::may_speak(IfIndex port, Trouble trouble) {
    const auto now = BootClock::now();
    recent_.erase_due(now);
    if (recent_.entries().size() >= most_reports || recent_.find({port, trouble}) != nullptr) return false;
    recent_.put({port, trouble}, {}, now + quiet_time);
    return true;
}

void Reporter::report(const Notice& notice, const Port& port) {
    if (notice.trouble == Trouble::port_full) ++own_.refused_port_full;
    if (notice.trouble == Trouble::table_full) ++own_.refused_table_full;
    if (!may_speak(port.index, notice.trouble)) return;
    log::warning("{}: {} {} from {}: {}{}", port.name, words_for(notice.trouble), to_string(notice.prefix),
                 to_string(notice.anchor.mac), notice.cause, port.monitor ? " (monitor mode)" : "");
    notify_(notice, port.name);
}

void Reporter::map_error(const Binding& binding, std::string_view cause) {
    ++own_.map_errors;
    if (is_time(next_map_error_))
        log::error("the kernel did not take the binding of {}, so its traffic is dropped: {}",
                   to_string(binding.key.prefix), cause);
}

Losses Reporter::with_own(Losses kernel) const {
    kernel.map_errors = own_.map_errors;
    kernel.refused_port_full = own_.refused_port_full;
    kernel.refused_table_full = own_.refused_table_full;
    return kernel;
}

void Reporter::check_ring(const Losses& kernel) {
    if (kernel.ring_full == own_.ring_full || !is_time(next_ring_warning_)) return;
    own_.ring_full = kernel.ring_full;
    log::warning("the ring buffer was full: {} copies of frames are lost in all", kernel.ring_full);
}

}  // namespace savi
