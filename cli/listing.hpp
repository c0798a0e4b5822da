// Tables of text for people, made from savid's answers.
#pragma once

#include <functional>
#include <vector>

#include "api/protocol/messages.hpp"
#include "util/time.hpp"

namespace savi::cli {

using namespace api;

using Cells = std::vector<std::string>;

/// These format a value of an answer, and escape what is not safe to print.
std::string seconds_text(const Json& value);
std::string local_time(const Json& value);
std::string joined(const Json& values, std::string_view separator, std::string_view if_empty);
std::string link_of(const Json& row);
WallSecond time_in(const Json& value);

/// Keeps its rows as one string, so that a million take little memory. An empty GUEST column is left out.
class Table {
public:
    explicit Table(const Cells& header) { add(header); }

    /// No cell may have a tab or a line end.
    void add(const Cells& row);
    /// Rows that savid has formatted, with tabs between the cells.
    void add_lines(std::string_view lines) { lines_.append(lines); }
    [[nodiscard]] bool is_empty() const { return lines_.find('\n') + 1 == lines_.size(); }
    void for_each_line(const std::function<void(std::string_view)>& visit) const;
    void print() const;

private:
    std::string lines_;
};

void print_table(const Cells& header, const std::vector<Cells>& rows);

inline constexpr const char* whole_row = nullptr;

struct Column {
    std::string_view heading;
    /// The field that the column shows, or `whole_row`.
    const char* key = whole_row;
    std::string (*format)(const Json&) = [](const Json& value) { return text(value); };
};

/// How an array of JSON objects is shown as a table.
struct Listing {
    std::vector<Column> columns;
    /// Printed instead of a table with no rows. Without it, the headings are printed.
    std::string_view when_empty;

    [[nodiscard]] Cells header() const;
    [[nodiscard]] Cells cells(const Json& row) const;
    void print(const Table& table) const;
    void print(const Json& rows) const;
};

}  // namespace savi::cli
