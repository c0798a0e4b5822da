// Splits delimited text into rows of cells, as RFC 4180 and spreadsheets write it.
#pragma once

#include <string>
#include <vector>

namespace savi::leases {

class CsvRows {
public:
    CsvRows(std::string_view text, char delimiter) : rest_(text), delimiter_(delimiter) {}

    /// Moves to the next row that has content. False at the end.
    bool next();
    /// Without their quotes, and the space around them.
    [[nodiscard]] const std::vector<std::string>& cells() const { return cells_; }
    [[nodiscard]] bool is_comment() const { return cells_[0].starts_with('#'); }
    [[nodiscard]] std::size_t line() const { return row_line_; }
    /// For a writer that quotes nothing, so that a quote in a client's name cannot swallow the next rows.
    void keep_rows_to_one_line() { one_line_ = true; }

private:
    std::string take_cell();
    /// Where the quoted cell that starts the rest closes, or npos if it is not one.
    [[nodiscard]] std::size_t closing_quote() const;

    std::string_view rest_;
    char delimiter_;
    bool one_line_ = false;
    std::vector<std::string> cells_;
    std::size_t line_ = 1;
    std::size_t row_line_ = 0;
};

}  // namespace savi::leases
