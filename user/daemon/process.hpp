// The process's standing: its sole claim to an instance, and its turns on the CPU.
#pragma once

#include "config/config.hpp"
#include "util/file_descriptor.hpp"

namespace savi {

/// Asks the scheduler for short turns, so that this thread runs as soon as it wakes. It takes no privilege,
/// and Linux before 6.12 ignores it. Threads that start later inherit it.
void ask_for_low_latency();

/// Creates the instance's directories. The locks last as long as the descriptors.
Result<std::vector<FileDescriptor>> lock_instance(const Instance& instance);

/// savi-agent, which lies beside savid.
std::string agent_program();
/// savictl, which lies beside savid or in the bin directory of its prefix.
std::string control_program();

}  // namespace savi
