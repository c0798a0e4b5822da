// Runs another program, with no shell.
#pragma once

#include <vector>

#include "util/result.hpp"
#include "util/time.hpp"

namespace savi::agent {

/// It is found by PATH, and killed when the time is up. The error has what it wrote to stderr.
Result<> run_program(std::vector<std::string> words, Duration timeout);

}  // namespace savi::agent
