// Frames from the guest with mac(1) on a validating port, and what must become of each.
#pragma once

#include <string>

#include "net/bytes.hpp"

namespace savi::test {

struct Case {
    std::string name;
    Bytes frame;
    /// "pass", or a drop reason.
    std::string verdict;
};

std::vector<Case> legitimate_cases();
std::vector<Case> forged_cases();

}  // namespace savi::test
