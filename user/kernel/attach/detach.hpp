// Ends enforcement while savid is not running.
#pragma once

#include <filesystem>

#include "net/address.hpp"

namespace savi {

/// The file beside the control socket that savid locks, and in which it notes its pin directory.
inline std::filesystem::path pin_note_of(std::filesystem::path socket) {
    return socket += ".lock";
}

/// Removes the programs from every interface that the pins name, and then the pins.
Result<> detach_pinned(const std::filesystem::path& pin_dir);

}  // namespace savi
