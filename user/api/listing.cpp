#include "api/listing.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <utility>

#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::api {

std::string text(const Json& value, std::string_view if_null) {
    if (value.is_null()) return std::string(if_null);
    return printable(value.is_string() ? value.get<std::string>() : value.dump());
}

std::string duration(const Json& value) {
    return duration(value.is_null() ? std::nullopt
                                    : std::optional(std::chrono::seconds(value.get<std::int64_t>())));
}

std::string duration(std::optional<std::chrono::seconds> span) {
    if (!span) return "forever";
    const auto seconds = span->count();
    if (seconds >= 86400) return fmt::format("{}d{:02}h", seconds / 86400, seconds / 3600 % 24);
    if (seconds >= 3600) return fmt::format("{}h{:02}m", seconds / 3600, seconds / 60 % 60);
    return seconds >= 60 ? fmt::format("{}m{:02}s", seconds / 60, seconds % 60) : fmt::format("{}s", seconds);
}

std::string joined(const Json& values, std::string_view separator, std::string_view if_empty) {
    std::string result;
    for (const auto& value : values) result.append(result.empty() ? "" : separator).append(text(value));
    return result.empty() ? std::string(if_empty) : result;
}

std::string link_of(const Json& row) {
    return text(row.at("link")) + (row.at("vlan").is_null() ? "" : " vlan " + text(row.at("vlan")));
}

std::string guest_in(const Json& row) {
    return text(row.value("guest", Json()));
}

Cells fields(const Json& row, std::initializer_list<const char*> keys) {
    Cells cells;
    for (const char* key : keys) cells.push_back(text(row.at(key)));
    return cells;
}

std::string dump(const Json& value, int indent) {
    return value.dump(indent, ' ', true, Json::error_handler_t::replace);
}

WallSecond time_in(const Json& value) {
    return parse_period(value.get<std::string>(), {}).value().first;
}

void Table::append_line(std::string& lines, std::span<const std::string> cells) {
    for (const auto& cell : cells) lines.append(cell).push_back('\t');
    lines.back() = '\n';
}

void Table::for_each_line(const std::function<void(std::string_view)>& visit) const {
    const auto for_each_cell = [this](auto take) {
        std::size_t column = 0;
        for (auto start = lines_.begin(); start != lines_.end();) {
            const auto end = std::find_if(start, lines_.end(),
                                          [](char letter) { return letter == '\t' || letter == '\n'; });
            take(column, std::string_view(start, end), *end == '\n');
            column = *end == '\n' ? 0 : column + 1;
            start = end + 1;
        }
    };
    const auto header = split(std::string_view(lines_).substr(0, lines_.find('\n')), "\t");
    std::vector<std::size_t> widths(header.size());
    for_each_cell([&](std::size_t column, std::string_view cell, bool /*last*/) {
        if (header.at(column) != "GUEST" || (cell != "-" && cell.data() != header[column].data()))
            widths[column] = std::max({widths[column], cell.size(), header[column].size()});
    });
    std::string line;
    for_each_cell([&](std::size_t column, std::string_view cell, bool last) {
        if (widths[column] != 0 &&
            std::ranges::all_of(cell, [](char letter) { return (letter & 0x80) == 0; }))
            line.append(cell).append(widths[column] + 2 - cell.size(), ' ');
        else if (widths[column] != 0)
            line += fmt::format("{:{}}  ", cell, widths[column]);
        if (!last) return;
        visit(trimmed(line));
        line.clear();
    });
}

void Table::print() const {
    constexpr std::size_t block_bytes = 65536;
    std::string block;
    for_each_line([&](std::string_view line) {
        block.append(line).push_back('\n');
        if (block.size() >= block_bytes) fmt::print("{}", std::exchange(block, {}));
    });
    fmt::print("{}", block);
}

std::vector<std::string> table_lines(const Cells& header, const std::vector<Cells>& rows) {
    Table table(header);
    for (const auto& row : rows) table.add(row);
    std::vector<std::string> lines;
    table.for_each_line([&](std::string_view line) { lines.emplace_back(line); });
    return lines;
}

void print_table(const Cells& header, const std::vector<Cells>& rows) {
    for (const auto& line : table_lines(header, rows)) fmt::print("{}\n", line);
}

void Listing::print(const Table& table) const {
    if (table.is_empty()) return fmt::print("{}\n", when_empty);
    table.print();
}

void print_rows(const Listing& listing, const Json& rows) {
    Table table(listing.header);
    for (const auto& row : rows) table.add(listing.cells(row));
    listing.print(table);
}

void print_problem(std::string_view prefix, std::string_view message) {
    for (const auto line : split(message, "\n")) fmt::print(stderr, "{}{}\n", prefix, printable(line));
}

}  // namespace savi::api
