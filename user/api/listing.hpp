// savid's answers as text for people.
#pragma once

#include <functional>
#include <optional>
#include <span>
#include <string>
#include <vector>

#include "api/json.hpp"
#include "util/time.hpp"

namespace savi::api {

using Cells = std::vector<std::string>;

/// These give a value of an answer as harmless text.
std::string text(const Json& value, std::string_view if_null = "-");
std::string duration(const Json& value);
std::string duration(std::optional<std::chrono::seconds> span);
std::string joined(const Json& values, std::string_view separator, std::string_view if_empty);
std::string link_of(const Json& row);
std::string guest_in(const Json& row);
Cells fields(const Json& row, std::initializer_list<const char*> keys);
std::string dump(const Json& value, int indent);
WallSecond time_in(const Json& value);

/// Rows as text, so that a million take little room. A column GUEST is left out while it is empty.
class Table {
public:
    explicit Table(const Cells& header) { add(header); }

    /// No cell may have a tab or a line end.
    void add(const Cells& row) { append_line(lines_, row); }
    static void append_line(std::string& lines, std::span<const std::string> cells);
    void add_lines(std::string_view lines) { lines_.append(lines); }
    [[nodiscard]] bool is_empty() const { return lines_.find('\n') + 1 == lines_.size(); }
    void for_each_line(const std::function<void(std::string_view)>& visit) const;
    void print() const;

private:
    std::string lines_;
};

std::vector<std::string> table_lines(const Cells& header, const std::vector<Cells>& rows);
void print_table(const Cells& header, const std::vector<Cells>& rows);

/// How a list of rows is shown.
struct Listing {
    Cells header;
    Cells (*cells)(const Json& row);
    std::string_view when_empty;

    void print(const Table& table) const;
};

void print_rows(const Listing& listing, const Json& rows);
/// Prints each line of a message to stderr, made harmless.
void print_problem(std::string_view prefix, std::string_view message);

}  // namespace savi::api
