#include "util/time_text.hpp"

#include <fmt/chrono.h>

#include <ctime>

#include "util/text.hpp"

namespace savi {
namespace {

using namespace std::chrono;

constexpr sys_days end_of_calendar{year{9999} / 12 / 31};

year_month_day local_day_of(WallSecond time) {
    const auto fields = fmt::localtime(time.time_since_epoch().count());
    return year{fields.tm_year + 1900} / (fields.tm_mon + 1) / fields.tm_mday;
}

WallSecond at_local_time(year_month_day day, seconds clock) {
    const hh_mm_ss split_up(clock);
    std::tm fields{};
    fields.tm_year = static_cast<int>(day.year()) - 1900;
    fields.tm_mon = static_cast<int>(static_cast<unsigned>(day.month())) - 1;
    fields.tm_mday = static_cast<int>(static_cast<unsigned>(day.day()));
    fields.tm_hour = static_cast<int>(split_up.hours().count());
    fields.tm_min = static_cast<int>(split_up.minutes().count());
    fields.tm_sec = static_cast<int>(split_up.seconds().count());
    fields.tm_isdst = -1;
    return WallSecond(seconds(std::mktime(&fields)));
}

std::optional<year_month_day> parse_day(std::string_view word, sys_days today) {
    if (word == "today") return today;
    if (word == "yesterday") return today - days(1);
    constexpr std::array<std::string_view, 7> names{"sunday",   "monday", "tuesday", "wednesday",
                                                    "thursday", "friday", "saturday"};
    for (int back = 1; back <= 7 && word.size() >= 3; ++back)
        if (names.at(weekday(today - days(back)).c_encoding()).starts_with(word)) return today - days(back);

    const auto parts = split(word, "-/");
    if (parts.size() != 3 || parts[0].size() != 4) return std::nullopt;
    const auto number = [&](std::size_t index) {
        return parse_number<std::uint8_t>(parts[index]).value_or(0);
    };
    const auto date = year{parse_number<std::uint16_t>(parts[0]).value_or(0)} / number(1) / number(2);
    return date.ok() && date.year() >= year{1970} ? std::optional(date) : std::nullopt;
}

struct TimeOfDay {
    seconds start;
    seconds length;
};

std::optional<TimeOfDay> parse_time_of_day(std::string_view word) {
    if (const auto dot = word.find('.');
        dot != std::string_view::npos && parse_number<std::uint64_t>(word.substr(dot + 1)))
        word = word.substr(0, dot);
    const auto parts = split(word, ":");
    if (parts.size() < 2 || parts.size() > 3) return std::nullopt;
    seconds start{};
    seconds unit = hours(1);
    for (const auto part : parts) {
        const auto number = parse_number<std::uint8_t>(part);
        if (!number || *number >= (unit == hours(1) ? 24 : 60)) return std::nullopt;
        start += *number * unit;
        unit /= 60;
    }
    return TimeOfDay{start, parts.size() == 2 ? minutes(1) : seconds(1)};
}

/// How far it is ahead of UTC.
std::optional<seconds> parse_zone(std::string_view word) {
    if (word == "z" || word == "utc" || word == "gmt") return seconds(0);
    if (!word.starts_with('+') && !word.starts_with('-')) return std::nullopt;
    std::string digits(word.substr(1));
    std::erase(digits, ':');
    if (digits.size() == 2) digits += "00";
    const auto number = parse_number<std::uint16_t>(digits);
    if (digits.size() != 4 || !number || *number > 1400 || *number % 100 >= 60) return std::nullopt;
    const seconds offset = hours(*number / 100) + minutes(*number % 100);
    return word.starts_with('-') ? -offset : offset;
}

std::optional<seconds> parse_span(std::string_view text) {
    const auto digits = std::min(text.find_first_not_of("0123456789"), text.size());
    const auto count = parse_number<std::uint32_t>(text.substr(0, digits));
    auto word = trimmed(text.substr(digits));
    if (word.size() > 3 && word.ends_with('s')) word.remove_suffix(1);
    constexpr std::array<std::pair<std::string_view, seconds>, 5> units{{{"second", seconds(1)},
                                                                         {"minute", minutes(1)},
                                                                         {"hour", hours(1)},
                                                                         {"day", days(1)},
                                                                         {"week", weeks(1)}}};
    for (const auto& [name, unit] : units)
        if (count && !word.empty() && name.starts_with(word)) return *count * unit;
    return std::nullopt;
}

/// Parts an ISO 8601 moment into the words of a day, a time and a zone.
std::string spaced(std::string text) {
    if (text.size() > 10 && text[10] == 't' && text[4] == '-') text[10] = ' ';
    if (const auto zone = text.find_first_of("z+-", text.find(':')); zone != std::string::npos)
        text.insert(zone, 1, ' ');
    return text;
}

std::optional<Period> parse_calendar(const std::string& text, WallSecond now) {
    auto parts = words(text);
    if (parts.size() > 1 && parts.front() == "last") parts.erase(parts.begin());
    const auto zone = parts.empty() ? std::nullopt : parse_zone(parts.back());
    if (zone) parts.pop_back();
    const auto clock = parts.empty() ? std::nullopt : parse_time_of_day(parts.back());
    if (clock) parts.pop_back();
    if (parts.size() > 1 || (parts.empty() && !clock)) return std::nullopt;

    const sys_days today = zone ? floor<days>(now + *zone) : sys_days(local_day_of(now));
    const auto day = parse_day(parts.empty() ? "today" : parts.front(), today);
    if (!day) return std::nullopt;
    const auto at = [&](sys_days on, seconds time) {
        return zone ? on + time - *zone : at_local_time(on, time);
    };
    if (!clock) return Period{at(*day, {}), at(sys_days(*day) + days(1), {}) - seconds(1)};
    const auto first = at(*day, clock->start);
    return Period{first, first + clock->length - seconds(1)};
}

}  // namespace

std::string utc_text(WallSecond time) {
    return fmt::format("{:%Y-%m-%dT%H:%M:%S}Z", fmt::gmtime(time.time_since_epoch().count()));
}

std::string local_text(WallSecond time) {
    return fmt::format("{:%Y-%m-%d %H:%M:%S}", fmt::localtime(time.time_since_epoch().count()));
}

Result<WallSecond> parse_epoch(std::string_view text) {
    const auto number = parse_number<std::int64_t>(trimmed(text));
    if (number && *number >= 0 && WallSecond(seconds(*number)) < end_of_calendar)
        return WallSecond(seconds(*number));
    return Failure(in_quotes(text) + " is not a time in seconds since 1970");
}

Result<Period> parse_period(std::string_view text, WallSecond now) {
    const auto plain = lower_case(trimmed(text));
    if (plain == "now") return Period{now, now};
    if (const auto time = parse_epoch(plain.starts_with('@') ? plain.substr(1) : ""))
        return Period{*time, *time};
    if (const auto span = parse_span(plain.ends_with(" ago") ? plain.substr(0, plain.size() - 4) : ""))
        return Period{now - *span, now - *span};
    if (const auto period = parse_calendar(spaced(plain), now)) return *period;
    return Failure(in_quotes(text) +
                   " is not a time such as '2026-12-15 14:30', '2026-12-15', 'last tuesday' or '2h ago'");
}

}  // namespace savi
