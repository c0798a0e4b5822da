// The key of this device's own CGA, in the state directory.
#pragma once

#include <filesystem>

#include "core/methods/send/cga.hpp"

namespace savi {

struct OwnIdentity {
    std::optional<send::Identity> identity;
    /// Set if the key could not be read or stored. No peer remembers it, so one for this run serves as well.
    std::string warning;
};

/// Makes the file if there is none, and never overwrites one.
OwnIdentity load_send_identity(const std::filesystem::path& file);

}  // namespace savi
