// The clock of every lifetime.
#pragma once

#include <chrono>
#include <cstdint>

namespace savi {

/// CLOCK_BOOTTIME: it never steps, it runs during suspend, and the BPF programs can read it.
struct BootClock {
    using duration = std::chrono::nanoseconds;
    using rep = duration::rep;
    using period = duration::period;
    using time_point = std::chrono::time_point<BootClock>;
    static constexpr bool is_steady = true;
    static time_point now();
};

using Time = BootClock::time_point;
using Duration = BootClock::duration;
using WallTime = std::chrono::system_clock::time_point;

inline constexpr Time never = Time::max();
inline constexpr Duration forever = Duration::max();

/// A lifetime field of DHCP or ND, where all ones is infinite.
constexpr Duration lifetime_from_wire(std::uint32_t seconds) {
    return seconds == UINT32_MAX ? forever : std::chrono::seconds(seconds);
}

constexpr Time after(Time start, Duration span) {
    return span == forever || start == never ? never : start + span;
}

/// What the wall clock, as it is set now, read at that time.
WallTime to_wall_time(Time time);
Time to_boot_time(WallTime time);

using WallMilli = std::chrono::sys_time<std::chrono::milliseconds>;
/// Wide enough for any year that a file or a user may name, as WallTime is not.
using WallSecond = std::chrono::sys_seconds;
inline WallSecond to_second(WallTime time) {
    return std::chrono::floor<std::chrono::seconds>(time);
}
inline WallSecond wall_second() {
    return to_second(std::chrono::system_clock::now());
}

}  // namespace savi
