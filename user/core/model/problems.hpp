// What each part of savid reports to `status`, in sentences.
#pragma once

#include <string>
#include <vector>

namespace savi {

struct Problems {
    /// Interfaces that should be guarded and are not.
    std::vector<std::string> faults;
    std::vector<std::string> warnings;
};

}  // namespace savi
