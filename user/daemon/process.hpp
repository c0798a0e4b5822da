// The process's sole claim to an instance.
#pragma once

#include "net/file_descriptor.hpp"
#include "settings/config.hpp"

namespace savi {

/// Creates the instance's directories. The locks last as long as the descriptors.
Result<std::vector<FileDescriptor>> lock_instance(const Instance& instance);

}  // namespace savi
