// Starts a child process.
#pragma once

#include <sys/types.h>

#include <vector>

#include "util/file_descriptor.hpp"
#include "util/result.hpp"

namespace savi {

/// A name with no '/' is found by PATH. The child has only the three standard descriptors, and writes to
/// `output` and reads from `input` if those are given.
Result<pid_t> spawn(std::vector<std::string> words, FileDescriptor output = {}, FileDescriptor input = {});

}  // namespace savi
