// The narrowest commands that would let the frames of a row pass. They name the guest, since its port will
// have another name.
#pragma once

#include "api/audit/assessment.hpp"

namespace savi {

struct Advice {
    /// For a shell, in their order. There are none for what is another's.
    std::vector<std::string> commands;
    /// Nothing speaks against them. Otherwise only the operator can tell.
    bool is_recommended = false;
    /// For a contested address: the commands that would give it to all of its users.
    std::vector<std::string> if_shared;
};

Advice advice_for(const Audit& audit, const Audit::Entry& row, const Assessment& assessment);

}  // namespace savi
