// The process's standing: its privileges, and its sole claim to an instance.
#pragma once

#include "net/file_descriptor.hpp"
#include "settings/config.hpp"

namespace savi {

/// Says which capabilities are missing, and how to get them.
Result<> check_capabilities();
/// Keeps CAP_BPF for the maps and CAP_NET_ADMIN for new ports. Call it before any thread starts, since each
/// thread has capabilities of its own.
Result<> drop_capabilities();

/// Creates the instance's directories. The locks last as long as the descriptors.
Result<std::vector<FileDescriptor>> lock_instance(const Instance& instance);

}  // namespace savi
