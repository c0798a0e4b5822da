// What each part of savid reports to `status`, in sentences.
#pragma once

#include <string>
#include <vector>

namespace savi {

struct Problems {
    /// Interfaces that should be guarded and are not.
    std::vector<std::string> faults;
    std::vector<std::string> warnings;
    /// The warnings that are about bridges whose guests savi does not guard.
    std::vector<std::string> unguarded;
};

}  // namespace savi
