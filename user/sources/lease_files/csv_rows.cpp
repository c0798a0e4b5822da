#include "sources/lease_files/csv_rows.hpp"

#include <algorithm>

#include "util/text.hpp"

namespace savi::leases {
namespace {

constexpr auto none = std::string_view::npos;
constexpr std::size_t most_cells = 256;
/// The limits of a spreadsheet's cell and row.
constexpr std::size_t longest_cell = 32768;
constexpr std::size_t widest_row = 16384;

/// Also takes off what spreadsheets and pasting add: spaces that do not break, and the marks of a text cell.
std::string cleaned(std::string_view text) {
    using namespace std::string_view_literals;
    for (std::size_t before = 0; before != text.size();) {
        before = text.size();
        text = trimmed(text);
        for (const auto space : {"\u00a0"sv, "\u200b"sv, "\u202f"sv, "\ufeff"sv}) {
            if (text.starts_with(space)) text.remove_prefix(space.size());
            if (text.ends_with(space)) text.remove_suffix(space.size());
        }
    }
    if (text.size() >= 3 && text.starts_with("=\"") && text.ends_with('"'))
        text = text.substr(2, text.size() - 3);
    if (text.starts_with('\''))
        text = text.substr(1, text.size() - (text.size() > 1 && text.ends_with('\'') ? 2 : 1));
    return std::string(text);
}

}  // namespace

std::size_t CsvRows::closing_quote() const {
    if (!rest_.starts_with('"')) return none;
    const auto text = rest_.substr(0, longest_cell);
    for (std::size_t i = 1; i < text.size() && !(one_line_ && text[i] == '\n'); ++i) {
        if (text[i] != '"') continue;
        if (text.substr(i + 1).starts_with('"')) {
            ++i;
            continue;
        }
        const auto after = text.find_first_not_of(' ', i + 1);
        return after == none || text[after] == delimiter_ || text[after] == '\n' ? i : none;
    }
    return none;
}

std::string CsvRows::take_cell() {
    rest_.remove_prefix(std::min(rest_.find_first_not_of(' '), rest_.size()));
    const auto close = closing_quote();
    const std::array ends{delimiter_, '\n'};
    const auto whole =
        rest_.substr(0, rest_.find_first_of(ends.data(), close == none ? 0 : close, ends.size()));
    rest_.remove_prefix(whole.size());
    if (close == none) return cleaned(whole.substr(0, longest_cell));

    std::string text;
    for (std::size_t i = 1; i < close; i += whole[i] == '"' ? 2 : 1) text += whole[i];
    line_ += static_cast<std::size_t>(std::ranges::count(text, '\n'));
    return cleaned(text);
}

bool CsvRows::next() {
    while (!rest_.empty()) {
        row_line_ = line_;
        cells_.clear();
        std::size_t width = 0;
        for (bool more = true; more;) {
            if (++width > widest_row) rest_.remove_prefix(std::min(rest_.find('\n'), rest_.size()));
            if (auto cell = take_cell(); cells_.size() < most_cells) cells_.push_back(std::move(cell));
            more = rest_.starts_with(delimiter_);
            if (!rest_.empty()) rest_.remove_prefix(1);
        }
        ++line_;
        if (!std::ranges::all_of(cells_, &std::string::empty)) return true;
    }
    return false;
}

}  // namespace savi::leases
