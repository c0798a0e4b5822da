// Keeps the history within its age and size, such that neither a wrong clock nor a guest can erase it.
#pragma once

#include "config/config.hpp"

struct sqlite3;

namespace savi {

/// Deletes the records that are older than the retention, and notes the time of this write. `elapsed` is the
/// time on the boot clock since the last call.
void age_history(sqlite3* db, const Retention& retention, WallSecond now, Duration elapsed);

/// Reduces the records that have ended to at most `most`, and returns how many there are.
std::size_t thin_history(sqlite3* db, std::size_t most);

}  // namespace savi
