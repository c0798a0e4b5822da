// Carries out a command of savictl.
#pragma once

#include "client.hpp"

namespace savi::cli {

enum class Exit : std::uint8_t { success = 0, failure = 1, usage = 2 };

struct Invocation {
    std::string socket;
    bool json = false;
    /// "command" names it, and the rest are its arguments.
    Request request;
};

Exit run(const Invocation& invocation);

}  // namespace savi::cli
