#include "sources/lease_files/aligned_columns.hpp"

#include <algorithm>

#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

struct AlignedCells {
    std::vector<std::string> texts;
    /// Where each starts in its line.
    std::vector<std::size_t> offsets;
};

/// A heading may be of two words, so one space parts no cells.
AlignedCells aligned_cells(std::string_view line) {
    AlignedCells cells;
    for (auto rest = trimmed(line); !rest.empty();) {
        const auto cell = rest.substr(0, std::min(rest.find("  "), rest.find('\t')));
        cells.texts.emplace_back(cell);
        cells.offsets.push_back(static_cast<std::size_t>(cell.data() - line.data()));
        rest = trimmed(rest.substr(cell.size()));
    }
    return cells;
}

/// Or was meant for one, and must then be reported.
bool looks_like_address(std::string_view word) {
    const auto is_made_of = [&](std::string_view letters) {
        return word.find_first_not_of(letters) == std::string_view::npos;
    };
    const bool is_time = std::ranges::count(word, ':') == 2 && !word.contains("::");
    return (std::ranges::count(word, '.') >= 2 && is_made_of("0123456789./")) ||
           (std::ranges::count(word, ':') >= 2 && !is_time && is_made_of("0123456789abcdefABCDEF:/"));
}

/// Only its place shows that a cell is empty. Unset unless each cell starts at a heading and ends before the
/// next.
std::optional<std::vector<std::string>> cells_by_place(const AlignedCells& cells,
                                                       const std::vector<std::size_t>& columns) {
    std::vector<std::string> placed(columns.size());
    for (std::size_t i = 0; i < cells.texts.size(); ++i) {
        const auto column = std::ranges::find(columns, cells.offsets[i]);
        if (column == columns.end() ||
            (column + 1 != columns.end() && *column + cells.texts[i].size() > column[1]))
            return std::nullopt;
        placed.at(static_cast<std::size_t>(column - columns.begin())) = cells.texts[i];
    }
    return placed;
}

/// For a row with more cells than headings: each goes to the heading above its start.
std::vector<std::string> cells_by_heading(const AlignedCells& cells,
                                          const std::vector<std::size_t>& columns) {
    std::vector<std::string> placed(columns.size());
    for (std::size_t i = 0; i < cells.texts.size(); ++i) {
        const auto after = std::upper_bound(columns.begin() + 1, columns.end(), cells.offsets[i]);
        auto& cell = placed.at(static_cast<std::size_t>(after - columns.begin()) - 1);
        cell += (cell.empty() ? "" : " ") + cells.texts[i];
    }
    return placed;
}

std::string row_with_tabs(std::string_view line, const std::vector<std::size_t>& columns) {
    const auto cells = aligned_cells(line);
    if (const auto placed = cells_by_place(cells, columns); placed && !line.contains('\t'))
        return fmt::format("{}\n", fmt::join(*placed, "\t"));
    const auto single = words(line);
    if (cells.texts.size() > columns.size() && !line.contains('\t'))
        return fmt::format("{}\n", fmt::join(cells_by_heading(cells, columns), "\t"));
    return single.size() == columns.size() ? fmt::format("{}\n", fmt::join(single, "\t"))
                                           : fmt::format("{}\n", fmt::join(cells.texts, "\t"));
}

}  // namespace

std::string with_tabs(std::string_view text,
                      const std::function<bool(const std::vector<std::string>&)>& is_header) {
    std::string result;
    std::vector<std::size_t> columns;
    for (int number = 0; !text.empty() && columns.empty(); ++number) {
        const auto line = take_line(text).substr(0, longest_line);
        if (number == most_rows_before_header || has_address_or_mac(line)) break;
        const auto cells = aligned_cells(line);
        if (is_header(cells.texts)) columns = cells.offsets;
        result += fmt::format("{}{}\n", columns.empty() ? "#" : "", fmt::join(cells.texts, "\t"));
    }
    if (columns.empty()) return {};
    while (!text.empty()) {
        const auto line = take_line(text).substr(0, longest_line);
        const bool is_data = has_address_or_mac(line) || std::ranges::any_of(words(line), looks_like_address);
        result += is_data ? row_with_tabs(line, columns) : "#\n";
    }
    return result;
}

}  // namespace savi::leases
