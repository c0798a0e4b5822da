#include "util/time_text.hpp"

#include <fmt/chrono.h>

#include <algorithm>
#include <ctime>

#include "util/text.hpp"

namespace savi {
namespace {

using namespace std::chrono;

constexpr sys_days end_of_calendar{year{9999} / 12 / 31};

/// Unset unless the format takes the whole word.
std::optional<std::tm> scan(std::string_view word, const char* format) {
    const std::string text(word);
    std::tm fields{};
    return strptime(text.c_str(), format, &fields) == text.c_str() + text.size() ? std::optional(fields)
                                                                                 : std::nullopt;
}

/// Its day of the month may be below 1, which mktime and timegm carry over.
std::optional<std::tm> parse_day(std::string word, std::tm today) {
    if (word == "today") return today;
    if (const auto named = scan(word.substr(0, 3), "%a");
        word == "yesterday" || (named && lower_case(fmt::format("{:%A}", *named)).starts_with(word))) {
        today.tm_mday -= named ? 1 + (today.tm_wday - named->tm_wday + 6) % 7 : 1;
        return today;
    }
    std::ranges::replace(word, '/', '-');
    const auto date = scan(word, "%Y-%m-%d");
    // timegm turns 30 February into a day of March.
    auto real = date.value_or(std::tm{});
    return date && timegm(&real) >= 0 && real.tm_mday == date->tm_mday ? date : std::nullopt;
}

std::optional<std::tm> parse_time_of_day(std::string_view word) {
    if (const auto dot = word.find('.');
        dot != std::string_view::npos && parse_number<std::uint64_t>(word.substr(dot + 1)))
        word = word.substr(0, dot);
    const auto clock = scan(word, std::ranges::count(word, ':') == 1 ? "%H:%M" : "%H:%M:%S");
    return clock && clock->tm_sec < 60 ? clock : std::nullopt;
}

/// How far it is ahead of UTC.
std::optional<seconds> parse_zone(std::string_view word) {
    // RFC 5322 section 4.3. CST and other abbreviations stand for several zones.
    constexpr std::array<std::pair<std::string_view, int>, 11> named{{{"z", 0},
                                                                      {"ut", 0},
                                                                      {"utc", 0},
                                                                      {"gmt", 0},
                                                                      {"edt", -4},
                                                                      {"est", -5},
                                                                      {"cdt", -5},

                                                                      {"mdt", -6},
                                                                      {"mst", -7},
                                                                      {"pdt", -7},
                                                                      {"pst", -8}}};
    for (const auto& [name, offset] : named)
        if (word == name) return hours(offset);
    const auto zone = scan(word, "%z");
    if (!zone || abs(seconds(zone->tm_gmtoff)) > hours(14)) return std::nullopt;
    return seconds(zone->tm_gmtoff);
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
    const seconds length(clock && std::ranges::count(parts.back(), ':') == 1 ? 60 : 1);
    if (clock) parts.pop_back();
    if (parts.size() > 1 || (parts.empty() && !clock)) return std::nullopt;

    const auto today = zone ? fmt::gmtime((now + *zone).time_since_epoch().count())
                            : fmt::localtime(now.time_since_epoch().count());
    const auto day = parse_day(std::string(parts.empty() ? "today" : parts.front()), today);
    if (!day) return std::nullopt;
    const auto at = [&](std::tm fields, int days_later) {
        fields.tm_year = day->tm_year;
        fields.tm_mon = day->tm_mon;
        fields.tm_mday = day->tm_mday + days_later;
        fields.tm_isdst = -1;
        return WallSecond(zone ? seconds(timegm(&fields)) - *zone : seconds(std::mktime(&fields)));
    };
    const auto first = at(clock.value_or(std::tm{}), 0);
    return Period{first, (clock ? first + length : at({}, 1)) - seconds(1)};
}

/// A date with the name of its month, in any order of its parts, as mail, web servers and syslog write it.
std::optional<Period> parse_stamp(std::string text, WallSecond now) {
    // A comment after the time is its zone, unless it has one.
    if (const auto comment = text.find('('); comment != std::string::npos) {
        const auto parts = words(std::string_view(text).substr(0, comment));
        if (!parts.empty() && parse_zone(parts.back())) text.erase(comment);
    }
    if (text.starts_with("date:")) text.erase(0, std::string_view("date:").size());
    // As in 15/Dec/2026:14:30:05.
    if (const auto slash = text.rfind('/');
        slash != std::string::npos && text.find(':', slash) != std::string::npos)
        text[text.find(':', slash)] = ' ';
    std::optional<int> month;
    std::vector<unsigned> numbers;
    std::string clock;
    for (const auto word : split(text, " \t,/[]()")) {
        const auto name = scan(word, "%b");
        if (word.empty() || scan(word, "%a")) continue;
        if (name && !month)
            month = name->tm_mon + 1;
        else if (const auto number = parse_number<unsigned>(word))
            numbers.push_back(*number);
        else
            clock.append(" ").append(word);
    }
    std::ranges::sort(numbers);
    if (!month || numbers.empty() || numbers.size() > 2 || (numbers.size() == 2 && numbers.back() < 1970))
        return std::nullopt;
    const auto in_year = [&](int year) {
        return parse_calendar(spaced(fmt::format("{}-{:02}-{:02}{}", year, *month, numbers.front(), clock)),
                              now);
    };
    if (numbers.size() == 2) return in_year(static_cast<int>(numbers.back()));
    // The sender's clock or zone may be ahead.
    const auto latest = now + days(1);
    const int this_year = 1900 + fmt::gmtime(latest.time_since_epoch().count()).tm_year;
    const auto recent = in_year(this_year);
    return recent && recent->first <= latest ? recent : in_year(this_year - 1);
}

}  // namespace

std::string utc_text(WallSecond time) {
    return fmt::format("{:%Y-%m-%dT%H:%M:%S}Z", fmt::gmtime(time.time_since_epoch().count()));
}

std::string local_text(WallSecond time) {
    return fmt::format("{:%Y-%m-%d %H:%M:%S}", fmt::localtime(time.time_since_epoch().count()));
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
    if (const auto period = parse_stamp(plain, now)) return *period;
    return Failure(in_quotes(text) +
                   " is not a time such as '2026-12-15 14:30', '2026-12-15', 'last tuesday', '2h ago' or "
                   "'Tue, 15 Dec 2026 14:30:05 +0100'. Give a zone as a number");
}

}  // namespace savi
