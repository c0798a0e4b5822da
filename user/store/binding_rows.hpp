// The table of bindings in the database. Each failure is thrown as a StoreError.
#pragma once

#include "store/database.hpp"

namespace savi {

/// Adds to `rows`, which keeps those that precede any damage.
void read_bindings(sqlite3* db, std::int64_t version, Duration shift, std::deque<NamedBinding>& rows);
void write_bindings(sqlite3* db, const std::vector<StoreChange>& changes);
void update_bindings(sqlite3* db, const KeptBindings& kept);

}  // namespace savi
