// Keeps savid in step with one manager.
#pragma once

#include "managers/reader.hpp"

namespace savi::agent {

/// Returns only if it cannot go on.
Failure follow(Manager manager, const std::filesystem::path& savid_socket, const Paths& paths);

}  // namespace savi::agent
