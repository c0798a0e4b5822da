// The columns of a table that say when a row ends, or whether it has. One that might say so is never ignored.
#pragma once

#include "sources/lease_files/dates.hpp"
#include "sources/lease_files/lease_file.hpp"

namespace savi::leases {

/// In lower case, with only its letters and digits.
std::string letters_of(std::string_view text);
/// Whether the text has a word such as "expired" or "disabled".
bool says_ended(std::string_view text);
/// The digits of a whole number, which a spreadsheet may have given decimals or groups.
std::string digits_in(std::string_view cell, std::string_view column);

class LeaseColumns {
public:
    using Cells = std::vector<std::string>;

    /// `is_taken` marks the columns that have a meaning already. An IPAM has many flags of its own.
    LeaseColumns(const Cells& header, const std::vector<bool>& is_taken, bool is_of_ipam);

    [[nodiscard]] bool understands(std::size_t column) const;
    [[nodiscard]] bool has_times() const;
    /// Whether a heading speaks of leases.
    [[nodiscard]] bool has_leases() const { return has_leases_; }
    /// Call for every row first, since any date of a column may show the order of the others.
    void learn_date_order(const Cells& row);
    /// Sets the entry's end, or why it has ended. Throws a Fault for a cell that is in doubt.
    void apply(const Cells& row, Entry& entry, WallSecond now) const;

private:
    enum class Meaning : std::uint8_t {
        unknown,
        harmless,
        start,
        end,
        time_left,
        lease,  ///< its end, or its length
        state,
        is_on,
        is_off,
    };
    struct Column {
        std::size_t position = 0;
        std::string heading;
        Meaning meaning = Meaning::unknown;
        DateOrder order = DateOrder::unknown;
    };

    static Meaning meaning_of(const std::string& name);
    [[nodiscard]] bool has_ended(const Column& column, std::string_view cell) const;
    void check_unknown(const Column& column, std::string_view cell) const;
    [[nodiscard]] std::optional<WallSecond> end_in(const Column& column, const Cells& row,
                                                   WallSecond now) const;
    [[nodiscard]] WallSecond start_in(const Cells& row, WallSecond now) const;

    std::vector<Column> columns_;
    bool is_of_ipam_;
    bool has_leases_ = false;
};

}  // namespace savi::leases
