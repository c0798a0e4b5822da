#include "api/listing.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::api {

std::string text(const Json& value, std::string_view if_null) {
    if (value.is_null()) return std::string(if_null);
    return printable(value.is_string() ? value.get<std::string>() : value.dump());
}

std::string duration(const Json& value) {
    if (value.is_null()) return "forever";
    const auto seconds = value.get<std::int64_t>();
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

std::vector<std::string> table_lines(const Cells& header, const std::vector<Cells>& rows) {
    std::vector<std::size_t> widths(header.size());
    for (std::size_t i = 0; i < header.size(); ++i) {
        widths[i] = header[i].size();
        for (const auto& row : rows) widths[i] = std::max(widths[i], row.at(i).size());
        if (header[i] == "GUEST" &&
            std::ranges::all_of(rows, [&](const Cells& row) { return row.at(i) == "-"; }))
            widths[i] = 0;
    }
    std::vector<std::string> lines;
    const auto add = [&](const Cells& row) {
        std::string line;
        for (std::size_t i = 0; i < row.size(); ++i)
            if (widths[i] != 0) line += fmt::format("{:{}}  ", row[i], widths[i]);
        lines.emplace_back(trimmed(line));
    };
    add(header);
    for (const auto& row : rows) add(row);
    return lines;
}

void print_table(const Cells& header, const std::vector<Cells>& rows) {
    for (const auto& line : table_lines(header, rows)) fmt::print("{}\n", line);
}

void Listing::print(const std::vector<Cells>& rows) const {
    if (rows.empty()) return fmt::print("{}\n", when_empty);
    print_table(header, rows);
}

void print_rows(const Listing& listing, const Json& rows) {
    std::vector<Cells> cells;
    for (const auto& row : rows) cells.push_back(listing.cells(row));
    listing.print(cells);
}

void print_problem(std::string_view prefix, std::string_view message) {
    for (const auto line : split(message, "\n")) fmt::print(stderr, "{}{}\n", prefix, printable(line));
}

}  // namespace savi::api
