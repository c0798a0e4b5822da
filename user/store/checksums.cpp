#include "store/checksums.hpp"

#include <fmt/ranges.h>
#include <zlib.h>

#include "store/statement.hpp"

namespace savi {
namespace {

/// The CRC-32 of each value's type and its eight octets, least first: the number, or the length of the text
/// that follows.
std::int64_t checksum_of(std::span<sqlite3_value*> values) {
    fmt::memory_buffer bytes;
    for (sqlite3_value* value : values) {
        const int type = sqlite3_value_type(value);
        const auto* text =
            type == SQLITE_INTEGER ? nullptr : static_cast<const char*>(sqlite3_value_blob(value));
        const auto number = type == SQLITE_INTEGER ? sqlite3_value_int64(value) : sqlite3_value_bytes(value);
        bytes.push_back(static_cast<char>(type));
        bytes.append(std::bit_cast<std::array<char, 8>>(htole64(static_cast<std::uint64_t>(number))));
        if (text != nullptr) bytes.append(std::string_view(text, static_cast<std::size_t>(number)));
    }
    return static_cast<std::int64_t>(crc32_z(0, reinterpret_cast<const Bytef*>(bytes.data()), bytes.size()));
}

/// Of a connection.
struct Checking {
    std::int64_t damaged_rows = 0;
    bool requires_checksums = false;
};

Checking& checking_of(sqlite3_context* context) {
    return *static_cast<Checking*>(sqlite3_user_data(context));
}

void sql_checksum(sqlite3_context* context, int count, sqlite3_value** values) {
    sqlite3_result_int64(context, checksum_of({values, static_cast<std::size_t>(count)}));
}

void sql_is_intact(sqlite3_context* context, int count, sqlite3_value** values) {
    const std::span row(values, static_cast<std::size_t>(count));
    const bool intact = sqlite3_value_type(row.back()) == SQLITE_NULL
                            ? !checking_of(context).requires_checksums
                            : sqlite3_value_int64(row.back()) == checksum_of(row.first(row.size() - 1));
    if (!intact) ++checking_of(context).damaged_rows;
    sqlite3_result_int(context, intact ? 1 : 0);
}

void sql_take_damaged_rows(sqlite3_context* context, int /*count*/, sqlite3_value** /*values*/) {
    sqlite3_result_int64(context, std::exchange(checking_of(context).damaged_rows, 0));
}

void sql_require_checksums(sqlite3_context* context, int /*count*/, sqlite3_value** /*values*/) {
    checking_of(context).requires_checksums = true;
}

std::vector<std::string> columns_of(sqlite3* db, std::string_view table) {
    return Statement(db, fmt::format("SELECT * FROM {}", table)).column_names();
}

}  // namespace

void add_checksum_functions(sqlite3* db) {
    void* checking = sqlite3_malloc(sizeof(Checking));
    if (checking == nullptr) throw std::bad_alloc();
    std::construct_at(static_cast<Checking*>(checking));
    const auto add = [&](const char* name, decltype(&sql_checksum) function,
                         void (*destroy)(void*) = nullptr) {
        sqlite3_create_function_v2(db, name, -1, SQLITE_UTF8, checking, function, nullptr, nullptr, destroy);
    };
    add("checksum", sql_checksum, sqlite3_free);
    add("is_intact", sql_is_intact);
    add("take_damaged_rows", sql_take_damaged_rows);
    add("require_checksums", sql_require_checksums);
}

void require_checksums(sqlite3* db) {
    execute(db, "SELECT require_checksums()");
}

void add_triggers_for_edits(sqlite3* db) {
    std::string triggers;
    for (Statement table(db,
                         "SELECT m.name, (SELECT group_concat(name || ' = new.' || name, ' AND ') FROM "
                         "pragma_table_info(m.name) WHERE pk) "
                         "FROM sqlite_master m WHERE type = 'table' AND sql LIKE '%checksum%'");
         table.next_row();)
        triggers += fmt::format(
            "CREATE TRIGGER IF NOT EXISTS {0}_edited AFTER UPDATE ON {0} WHEN new.checksum = old.checksum "
            "BEGIN UPDATE {0} SET checksum = NULL WHERE {1}; END;",
            table.view(0), table.is_null(1) ? "rowid = new.rowid" : table.view(1));
    execute(db, triggers);
}

std::string is_intact(sqlite3* db, std::string_view table) {
    const auto columns = columns_of(db, table);
    return columns.back() == "checksum" ? fmt::format("is_intact({})", fmt::join(columns, ", ")) : "1";
}

std::size_t take_damaged_rows(sqlite3* db) {
    Statement count(db, "SELECT take_damaged_rows()");
    return count.next_row() ? static_cast<std::size_t>(count.number(0)) : 0;
}

std::string put_into(sqlite3* db, std::string_view table) {
    std::vector<std::string> parameters(columns_of(db, table).size() - 1);
    for (std::size_t i = 0; i < parameters.size(); ++i) parameters[i] = fmt::format("?{}", i + 1);
    return fmt::format("REPLACE INTO {0} VALUES ({1}, checksum({1}))", table, fmt::join(parameters, ", "));
}

std::string update_of(sqlite3* db, std::string_view table, const std::map<std::string, std::string>& values) {
    auto row = columns_of(db, table);
    row.pop_back();
    std::string assignments;
    for (auto& column : row)
        if (const auto value = values.find(column); value != values.end()) {
            assignments += fmt::format("{} = {}, ", column, value->second);
            column = value->second;
        }
    // A damaged row keeps a wrong checksum.
    return fmt::format("UPDATE {} SET {}checksum = iif({}, checksum({}), -1) WHERE ", table, assignments,
                       is_intact(db, table), fmt::join(row, ", "));
}

}  // namespace savi
