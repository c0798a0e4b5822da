#include "util/time.hpp"

#include <ctime>

namespace savi {

Time BootClock::now() {
    timespec time{};
    clock_gettime(CLOCK_BOOTTIME, &time);
    return Time(std::chrono::seconds(time.tv_sec) + std::chrono::nanoseconds(time.tv_nsec));
}

WallTime to_wall_time(Time time) {
    return std::chrono::system_clock::now() + (time - BootClock::now());
}

Time to_boot_time(WallTime time) {
    return BootClock::now() + (time - std::chrono::system_clock::now());
}

}  // namespace savi
