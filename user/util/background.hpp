// For threads whose work can wait.
#pragma once

#include <sys/resource.h>
#include <unistd.h>

namespace savi {

/// Lowers the priority of the calling thread, since learning comes first.
inline void run_in_background() {
    constexpr int niceness = 10;
    setpriority(PRIO_PROCESS, gettid(), niceness);
}

}  // namespace savi
