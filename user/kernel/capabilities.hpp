// The privileges that the datapath takes.
#pragma once

#include "util/result.hpp"

namespace savi {

/// The names of those that this process lacks, or empty.
std::string missing_capabilities();

/// Keeps CAP_BPF for the maps and CAP_NET_ADMIN for new ports. Call it before any thread starts, since each
/// thread has capabilities of its own.
Result<> drop_capabilities();

/// Leaves the calling thread only what savid's unit has, for good.
void limit_to_savids_capabilities();

/// For savi-agent, which needs none.
Result<> drop_all_capabilities();

}  // namespace savi
