// Dates and spans of time, as servers, switches and spreadsheets print them in a table.
#pragma once

#include "util/time_text.hpp"

namespace savi::leases {

/// Of a date such as 3/1/2026.
enum class DateOrder : std::uint8_t { unknown, day_first, month_first };

/// Whether the text has a day, a month and a year, whatever their order.
bool looks_like_date(std::string_view text);
/// Unknown unless the date can be read in only one order.
DateOrder order_shown_by(std::string_view text);
/// With no zone the time is local, and with no time the period is the whole day.
Result<Period> parse_date(std::string_view text, DateOrder order, WallSecond now);
/// Takes "1d2h", "2 days 03:04:05" and "03:04:05".
std::optional<std::chrono::seconds> parse_duration(std::string_view text);

}  // namespace savi::leases
