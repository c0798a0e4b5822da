// What each part of savid reports to `status`, in sentences.
#pragma once

#include <string>
#include <vector>

#include "core/model/guest.hpp"

namespace savi {

/// A NIC of a running guest that savi does not guard.
struct UnguardedNic {
    GuestLabel guest;
    /// Follows the guest's name in a sentence.
    std::string cause;
    Manager manager = Manager::none;
    /// The guest has accept_unguarded.
    bool is_accepted = false;
};

struct Problems {
    /// Interfaces that should be guarded and are not.
    std::vector<std::string> faults;
    std::vector<std::string> warnings;
    /// The warnings that are about bridges whose guests savi does not guard.
    std::vector<std::string> unguarded;
    std::vector<UnguardedNic> unguarded_nics;
    /// The faults that are about those.
    std::vector<std::string> nic_faults;
};

}  // namespace savi
