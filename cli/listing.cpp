#include "listing.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <utility>

#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::cli {

std::string seconds_text(const Json& value) {
    return duration(value.is_null() ? std::nullopt
                                    : std::optional(std::chrono::seconds(value.get<std::int64_t>())));
}

std::string local_time(const Json& value) {
    return local_text(time_in(value));
}

std::string joined(const Json& values, std::string_view separator, std::string_view if_empty) {
    std::string result;
    for (const auto& value : values) result.append(result.empty() ? "" : separator).append(text(value));
    return result.empty() ? std::string(if_empty) : result;
}

std::string link_of(const Json& row) {
    const auto named = [&](const std::string& key) {
        return row.value(key, Json()).is_null() ? "" : " " + key + " " + text(row.at(key));
    };
    return text(row.at("link")) + named("vlan") + named("circuit");
}

WallSecond time_in(const Json& value) {
    return parse_period(value.get<std::string>(), {}).value().first;
}

void Table::add(const Cells& row) {
    for (const auto& cell : row) lines_.append(cell).push_back('\t');
    lines_.back() = '\n';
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

void print_table(const Cells& header, const std::vector<Cells>& rows) {
    Table table(header);
    for (const auto& row : rows) table.add(row);
    table.print();
}

Cells Listing::header() const {
    Cells result;
    for (const auto& column : columns) result.emplace_back(column.heading);
    return result;
}

Cells Listing::cells(const Json& row) const {
    Cells result;
    for (const auto& [heading, key, format] : columns)
        result.push_back(format(key == whole_row ? row : row.at(key)));
    return result;
}

void Listing::print(const Table& table) const {
    if (table.is_empty() && !when_empty.empty()) return fmt::print("{}\n", when_empty);
    table.print();
}

void Listing::print(const Json& rows) const {
    Table table(header());
    for (const auto& row : rows) table.add(cells(row));
    print(table);
}

}  // namespace savi::cli
