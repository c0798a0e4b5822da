// A running guest's NIC that savi does not guard is a fault, until the operator accepts it.
#pragma once

#include "config/settings.hpp"
#include "core/model/problems.hpp"

namespace savi {

/// Marks those that are accepted, and adds a fault for the others.
void judge_unguarded_nics(Problems& problems, const Settings& settings);

}  // namespace savi
