#include "sources/lease_files/dates.hpp"

#include <fmt/chrono.h>

#include <algorithm>
#include <ctime>

#include "util/text.hpp"

namespace savi::leases {
namespace {

constexpr std::string_view decimal_digits = "0123456789";
constexpr unsigned last_month = 12;
constexpr std::size_t longest_date = 64;

struct DateParts {
    /// In the text's order. A month's name has become its number.
    std::vector<unsigned> numbers;
    std::optional<std::size_t> named_month;
    bool has_dots = false;
    /// In 24 hours, with its zone.
    std::string time;

    [[nodiscard]] bool starts_with_year() const { return numbers.front() >= 1000; }
};

std::optional<std::tm> scan_word(std::string_view word, const char* format) {
    const std::string text(word);
    std::tm fields{};
    const char* end = strptime(text.c_str(), format, &fields);
    return end != nullptr && *end == 0 ? std::optional(fields) : std::nullopt;
}

/// Cuts the time of day and what follows it off the text. Only a year that follows stays.
std::string take_time(std::string& text) {
    const auto colon = text.find(':');
    if (colon == std::string::npos || colon == 0) return {};
    const auto start = text.find_last_not_of(decimal_digits, colon - 1) + 1;
    const auto end = std::min(text.find_first_not_of("0123456789:.", colon), text.size());
    auto hour = parse_number<unsigned>(std::string_view(text).substr(start, colon - start)).value_or(99);
    const auto minutes = text.substr(colon, end - colon);
    const auto tail = text.substr(end);
    text.resize(start != 0 && text[start - 1] == 't' ? start - 1 : start);
    std::string zone;
    for (const auto word : words(tail))
        if ((word == "am" || word == "pm") && hour <= 12)
            hour = hour % 12 + (word == "pm" ? 12 : 0);
        else if (word.size() == 4 && word.find_first_not_of(decimal_digits) == std::string_view::npos)
            text += fmt::format(" {}", word);
        else if (zone.empty())  // a name may follow an offset
            zone = word;
    return fmt::format("{:02}{} {}", hour, minutes, zone);
}

std::optional<DateParts> parts_of(std::string_view cell) {
    if (cell.size() > longest_date) return std::nullopt;
    auto text = lower_case(cell);

    DateParts parts{.time = take_time(text)};
    parts.has_dots = text.contains('.');
    for (const auto word : split(text, " ,./-_")) {
        if (const auto number = parse_number<unsigned>(word)) {
            parts.numbers.push_back(*number);
        } else if (const auto month = scan_word(word, "%b")) {
            parts.named_month = parts.numbers.size();
            parts.numbers.push_back(static_cast<unsigned>(month->tm_mon) + 1);
        } else if (!word.empty() && word != "at" && !scan_word(word, "%a")) {
            return std::nullopt;
        }
    }
    return parts.numbers.size() == 3 ? std::optional(parts) : std::nullopt;
}

DateOrder order_of(const DateParts& parts) {
    if (parts.starts_with_year()) return DateOrder::unknown;
    if (parts.named_month) return parts.named_month == 0U ? DateOrder::month_first : DateOrder::day_first;
    if (parts.numbers[1] > last_month) return DateOrder::month_first;
    return parts.numbers[0] > last_month || parts.has_dots ? DateOrder::day_first : DateOrder::unknown;
}

}  // namespace

bool looks_like_date(std::string_view text) {
    const auto parts = parts_of(text);
    const auto is_year = [](unsigned number) { return number >= 1970 && number <= 9999; };
    // 1.2.30 may be a version.
    return parts && (is_year(parts->numbers.front()) || is_year(parts->numbers.back()) ||
                     parts->named_month || !parts->time.empty() ||
                     (text.contains('/') && parts->numbers[0] != 0 && parts->numbers[1] != 0 &&
                      parts->numbers[2] >= 10));
}

DateOrder order_shown_by(std::string_view text) {
    const auto parts = parts_of(text);
    return parts && !parts->named_month ? order_of(*parts) : DateOrder::unknown;
}

Result<Period> parse_date(std::string_view text, DateOrder order, WallSecond now) {
    const auto failure = [&](std::string_view cause) {
        return Failure(fmt::format("{} {}: write it as in 2026-12-15 14:30", in_quotes(text), cause));
    };
    auto parts = parts_of(text);
    if (!parts) return failure("is not a date");
    auto& numbers = parts->numbers;
    if (const auto own = order_of(*parts); own != DateOrder::unknown) order = own;
    if (!parts->starts_with_year()) {
        if (order == DateOrder::unknown && numbers[0] != numbers[1])
            return failure("could have the day or the month first");
        if (order == DateOrder::month_first) std::swap(numbers[0], numbers[1]);
        std::ranges::reverse(numbers);
        // As in strptime, 69 to 99 would be of the last century.
        if (numbers[0] >= 69 && numbers[0] < 100) return failure("does not say its century");
        if (numbers[0] < 100) numbers[0] += 2000;
    }
    if (numbers[0] < 1971) return failure("may stand for never, or for long ago");
    const auto period = parse_period(
        fmt::format("{:04}-{:02}-{:02} {}", numbers[0], numbers[1], numbers[2], parts->time), now);
    return period ? period : failure("is not a date");
}

std::optional<std::chrono::seconds> parse_duration(std::string_view text) {
    using namespace std::chrono;
    const auto plain = lower_case(text.substr(0, longest_date));
    std::optional<seconds> sum;
    for (auto rest = trimmed(plain); !rest.empty();) {
        if (const auto clock = split(rest, ":"); clock.size() == 3 && parse_number<std::uint32_t>(clock[0])) {
            const auto time = scan_word(rest.substr(clock[0].size()), ":%M:%S");
            if (!time) return std::nullopt;
            return sum.value_or(seconds()) + hours(*parse_number<std::uint32_t>(clock[0])) +
                   minutes(time->tm_min) + seconds(time->tm_sec);
        }
        const auto next =
            std::min(rest.find_first_of("0123456789,", rest.find_first_not_of(decimal_digits)), rest.size());
        const auto part = parse_span(trimmed(rest.substr(0, next)));
        if (!part) return std::nullopt;
        sum = sum.value_or(seconds()) + *part;
        rest = trimmed(rest.substr(next + (rest.substr(next).starts_with(',') ? 1 : 0)));
    }
    return sum;
}

}  // namespace savi::leases
