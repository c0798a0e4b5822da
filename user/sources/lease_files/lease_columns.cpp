#include "sources/lease_files/lease_columns.hpp"

#include <algorithm>

#include "sources/lease_files/reading.hpp"

namespace savi::leases {
namespace {

/// Each list of words starts and ends with a space.
constexpr std::string_view ending_words =
    " expired released disabled inactive deactivated deleted removed revoked abandoned declined deprecated "
    "decommissioned retired terminated suspended cancelled canceled ended obsolete blocked "
    "inactivereservation ";
/// These count only as a whole cell.
constexpr std::string_view idle_states =
    " free unused unassigned available offered offline down stopped shutoff poweredoff switchedoff invalid "
    "notactive "
    "notinuse conflict badaddress waiting backup reset planned ";
constexpr std::string_view live_states =
    " active bound static dynamic reserved reservation activereservation reservationactive ok up online "
    "enabled "
    "assigned allocated leased used inuse valid permanent running dhcp slaac renewed renewing committed "
    "production ";
constexpr std::string_view yes_words = " yes y true on ja oui si wahr vrai ";
constexpr std::string_view no_words = " no n false off nein non falsch faux ";
constexpr std::string_view endless_words =
    " na none never infinite infinity forever unlimited static permanent reserved reservation "
    "reservationactive ";
/// Seconds since 1970 from 2001 on.
constexpr std::int64_t least_epoch = 1'000'000'000;

bool is_among(std::string_view list, std::string_view word) {
    return !word.empty() && list.contains(fmt::format(" {} ", word));
}

bool contains_any(std::string_view name, std::string_view parts) {
    return std::ranges::any_of(words(parts), [&](std::string_view part) { return name.contains(part); });
}

bool is_blank(std::string_view cell) {
    return cell.find_first_not_of("-/ ") == std::string_view::npos;
}

std::string_view cell_at(const LeaseColumns::Cells& row, std::size_t position) {
    return position < row.size() ? std::string_view(row[position]) : "";
}

/// In seconds or milliseconds.
std::optional<WallSecond> epoch_in(const std::string& digits) {
    const auto number = parse_number<std::int64_t>(digits).value_or(0);
    const auto seconds = number >= 1000 * least_epoch ? number / 1000 : number;
    if (seconds < least_epoch || seconds > UINT32_MAX) return std::nullopt;
    return WallSecond(std::chrono::seconds(seconds));
}

std::chrono::seconds unit_named_in(std::string_view heading) {
    using namespace std::chrono;
    const auto name = letters_of(heading);
    if (name.contains("day")) return days(1);
    if (name.contains("hour") || name.ends_with("hrs") || heading.ends_with("(h)")) return hours(1);
    return name.contains("minute") || name.ends_with("min") || name.ends_with("mins") ? minutes(1)
                                                                                      : seconds(1);
}

}  // namespace

std::string letters_of(std::string_view text) {
    auto name = lower_case(text);
    std::erase_if(
        name, [](char letter) { return (letter < 'a' || letter > 'z') && (letter < '0' || letter > '9'); });
    return name;
}

bool says_ended(std::string_view text) {
    const auto plain = lower_case(text.substr(0, longest_line));
    return std::ranges::any_of(split(plain, " \t\n,;:()[]!"), [](std::string_view word) {
        return is_among(ending_words, word.substr(0, word.find_last_not_of('.') + 1));
    });
}

std::string digits_in(std::string_view cell, std::string_view column) {
    auto text = lower_case(cell.substr(0, 64));
    if (const auto mark = text.find("e+"); mark != std::string::npos) {
        const auto exponent = parse_number<std::size_t>(text.substr(mark + 2));
        text.resize(mark);
        std::erase_if(text, [](char letter) { return letter == '.' || letter == ','; });
        if (exponent && *exponent + 1 == text.size()) return text;
        throw Fault{fmt::format("a spreadsheet has rounded {} to {}: use the original file", column,
                                in_quotes(cell))};
    }
    for (const std::string_view zeros : {".0", ".00", ",0", ",00"})
        if (text.ends_with(zeros)) text.resize(text.size() - zeros.size());

    const auto groups = split(text, ",. ");
    const bool grouped =
        std::all_of(groups.begin() + 1, groups.end(), [](auto group) { return group.size() == 3; });
    return grouped ? fmt::format("{}", fmt::join(groups, "")) : text;
}

LeaseColumns::Meaning LeaseColumns::meaning_of(const std::string& name) {
    using enum Meaning;
    const auto flag = name.starts_with("is") ? name.substr(2) : name;
    if (is_among(ending_words, flag) || is_among(" disable off ", flag)) return is_off;
    if (is_among(" active enabled enable valid inuse used on online alive ", flag)) return is_on;
    if (contains_any(name, "state status")) return state;
    if (contains_any(name, "start obtained issued granted cltt")) return start;
    if (contains_any(name, "left remain expiresin expiresafter") || name == "ttl") return time_left;
    if (contains_any(name, "expir until validto validthr leaseend endoflease") ||
        is_among(" end ends endsat enddate endtime to ", name))
        return end;
    if ((name.contains("lease") && !contains_any(name, "release type")) ||
        contains_any(name, "lifetime duration"))
        return lease;
    const bool says_nothing =
        name.ends_with("id") ||
        contains_any(name,
                     "creat added since from updat modif chang edit seen install purchas "
                     "serial phone number asset static dynamic reserv primary gateway");
    return says_nothing ? harmless : unknown;
}

LeaseColumns::LeaseColumns(const Cells& header, const std::vector<bool>& is_taken, bool is_of_ipam)
    : is_of_ipam_(is_of_ipam) {
    for (std::size_t i = 0; i < header.size(); ++i) {
        const auto name = letters_of(header[i]);
        if (!is_taken.at(i)) columns_.push_back({i, header[i], meaning_of(name)});
        has_leases_ |= name.contains("lease") || name.contains("clientid");
    }
}

bool LeaseColumns::understands(std::size_t column) const {
    const auto found = std::ranges::find(columns_, column, &Column::position);
    return found != columns_.end() && found->meaning > Meaning::start;
}

bool LeaseColumns::has_times() const {
    return std::ranges::any_of(columns_, [](const Column& column) {
        return column.meaning >= Meaning::end && column.meaning <= Meaning::lease;
    });
}

void LeaseColumns::learn_date_order(const Cells& row) {
    for (auto& column : columns_) {
        if (column.meaning < Meaning::start || column.meaning > Meaning::lease) continue;
        const auto shown = order_shown_by(cell_at(row, column.position));
        if (shown != DateOrder::unknown && column.order != DateOrder::unknown && shown != column.order)
            throw Fault{
                fmt::format("the column {} has dates with the day first and with the month first: write them "
                            "as in 2026-12-15 14:30",
                            in_quotes(column.heading))};
        if (shown != DateOrder::unknown) column.order = shown;
    }
}

bool LeaseColumns::has_ended(const Column& column, std::string_view cell) const {
    const auto word = letters_of(cell);
    const bool is_flag = column.meaning == Meaning::is_on || column.meaning == Meaning::is_off;
    if (says_ended(cell) || is_among(ending_words, word) ||
        (is_of_ipam_ && column.meaning == Meaning::state && word == "reserved"))
        return true;
    if (!is_flag && column.meaning != Meaning::state)
        return is_among(" free unused offline shutoff poweredoff switchedoff ", word);
    if (is_among(idle_states, word)) return true;
    if (is_among(live_states, word)) return false;
    const bool is_yes = is_among(yes_words, word) || (is_flag && (word == "1" || word == "x"));
    if (is_yes || is_among(no_words, word) || (is_flag && word == "0"))
        return is_yes == (column.meaning == Meaning::is_off);
    if (column.meaning == Meaning::is_off && looks_like_date(cell)) return true;
    throw Fault{fmt::format(
        "{} in the column {} may mean that the address is not in use: write 'active' or 'expired' there",
        in_quotes(cell), in_quotes(column.heading))};
}

void LeaseColumns::check_unknown(const Column& column, std::string_view cell) const {
    if (looks_like_date(cell) || epoch_in(std::string(cell)))
        throw Fault{
            fmt::format("the column {} has the date {}, which may be when the row ends: name the column "
                        "'expires' if it is, and 'created' if not",
                        in_quotes(column.heading), in_quotes(cell))};
    if (const auto word = letters_of(cell); !is_of_ipam_ && word.size() > 1 && is_among(no_words, word))
        throw Fault{fmt::format(
            "{} in the column {} may mean that the row is switched off: name the column 'active' if "
            "it does, and clear it if not",
            in_quotes(cell), in_quotes(column.heading))};
}

/// Now, if the table does not say.
WallSecond LeaseColumns::start_in(const Cells& row, WallSecond now) const {
    const auto column = std::ranges::find(columns_, Meaning::start, &Column::meaning);
    const auto cell = column != columns_.end() ? cell_at(row, column->position) : "";
    if (is_blank(cell)) return now;
    const auto epoch = epoch_in(digits_in(cell, column->heading));
    return epoch ? *epoch : must(parse_date(cell, column->order, now)).first;
}

std::optional<WallSecond> LeaseColumns::end_in(const Column& column, const Cells& row, WallSecond now) const {
    const auto cell = cell_at(row, column.position);
    if (is_among(endless_words, letters_of(cell))) return std::nullopt;
    if (looks_like_date(cell)) {
        const auto date = parse_date(cell, column.order, now);
        if (!date) throw Fault{fmt::format("in the column {}, {}", in_quotes(column.heading), date.error())};
        return date->last - date->first < std::chrono::hours(1) ? date->first : date->last;
    }
    if (column.meaning != Meaning::end && cell.starts_with('-')) return now;
    const auto digits = digits_in(cell, column.heading);
    if (digits == std::to_string(UINT32_MAX)) return std::nullopt;
    if (const auto epoch = epoch_in(digits)) return epoch;
    // In a column of ends, 09:15:00 is a time of day, and a number may be a spreadsheet's count of days.
    const bool is_bare = cell.find_first_not_of("0123456789:., ") == std::string_view::npos;
    auto length = parse_duration(cell);
    if (const auto count = parse_number<std::uint32_t>(digits))
        length = *count * unit_named_in(column.heading);
    if (!length || *length > std::chrono::seconds(UINT32_MAX) || (column.meaning == Meaning::end && is_bare))
        throw Fault{
            fmt::format("{} in the column {} does not say clearly when the row ends: write a date as in "
                        "2026-12-15 14:30, or 'never'",
                        in_quotes(cell), in_quotes(column.heading))};
    return (column.meaning == Meaning::lease ? start_in(row, now) : now) + *length;
}

void LeaseColumns::apply(const Cells& row, Entry& entry, WallSecond now) const {
    for (const auto& column : columns_) {
        const auto cell = cell_at(row, column.position);
        if (is_blank(cell) || !has_ended(column, cell)) continue;
        entry.ended = column.meaning == Meaning::state
                          ? "it is " + printable(lower_case(cell.substr(0, 40)))
                          : fmt::format("its column {} says {}", in_quotes(column.heading), in_quotes(cell));
        return;
    }
    for (const auto& column : columns_) {
        const auto cell = cell_at(row, column.position);
        if (is_blank(cell)) continue;
        if (column.meaning == Meaning::unknown) check_unknown(column, cell);
        if (column.meaning < Meaning::end || column.meaning > Meaning::lease) continue;
        if (const auto end = end_in(column, row, now))
            entry.expires = std::min(*end, entry.expires.value_or(*end));
    }
}

}  // namespace savi::leases
