// SQLite notices damage to its own structures, but not to a value. So the last column of each row is a
// checksum of the others. It is null in a row that was added or changed by hand, and absent in an earlier
// schema.
#pragma once

#include <map>
#include <string>

struct sqlite3;

namespace savi {

void add_checksum_functions(sqlite3* db);
/// So that an UPDATE by another program is no damage. Call after a migration.
void add_triggers_for_edits(sqlite3* db);

/// A condition that leaves out the damaged rows, and counts them.
std::string is_intact(sqlite3* db, std::string_view table);
/// From now on a row without a checksum counts as damaged, as is likely on a damaged page.
void require_checksums(sqlite3* db);
/// How many damaged rows have been met since the last call.
std::size_t take_damaged_rows(sqlite3* db);
/// A statement that takes each column but the checksum as a parameter.
std::string put_into(sqlite3* db, std::string_view table);
/// The start of a statement that gives columns the values of these expressions. It ends in a WHERE clause.
std::string update_of(sqlite3* db, std::string_view table, const std::map<std::string, std::string>& values);

}  // namespace savi
