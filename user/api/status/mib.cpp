#include "api/status/mib.hpp"

#include <algorithm>

namespace savi::mib {

Oid join(OidView head, const Oid& tail) {
    Oid result(head.size() + tail.size());
    std::ranges::copy(tail, std::ranges::copy(head, result.begin()).out);
    return result;
}

bool less(OidView a, OidView b) {
    return std::ranges::lexicographical_compare(a, b);
}

bool starts_with(OidView oid, OidView head) {
    return oid.size() >= head.size() && std::ranges::equal(oid.first(head.size()), head);
}

std::optional<OidView> within(OidView from, OidView head) {
    if (starts_with(from, head)) return from.subspan(head.size());
    return less(from, head) ? std::optional(OidView()) : std::nullopt;
}

std::expected<Value, Missing> Module::get(OidView oid) const {
    for (const auto& table : tables) {
        if (oid.size() <= table.entry.size() || !starts_with(oid, table.entry)) continue;
        const auto column = oid[table.entry.size()];
        if (column < table.first_column || column > table.last_column) continue;
        const auto index = oid.subspan(table.entry.size() + 1);
        const auto row = table.seek(index);
        auto value = row && std::ranges::equal(row->index, index) ? row->cell(column) : std::nullopt;
        if (!value) return std::unexpected(Missing::no_such_instance);
        return *std::move(value);
    }
    return std::unexpected(Missing::no_such_object);
}

std::optional<Variable> Module::next(OidView oid) const {
    const auto successor = join(oid, {0});
    for (const auto& table : tables) {
        if (!within(successor, table.entry)) continue;
        for (auto column = table.first_column; column <= table.last_column; ++column) {
            const auto head = join(table.entry, {column});
            const auto from = within(successor, head);
            if (!from) continue;
            for (auto row = table.seek(*from); row; row = table.seek(join(row->index, {0})))
                if (auto value = row->cell(column))
                    return Variable{join(head, row->index), *std::move(value)};
        }
    }
    return std::nullopt;
}

Table scalars(Oid group, SubId first, SubId last, std::function<std::optional<Value>(SubId)> read) {
    return {std::move(group), first, last, [read = std::move(read)](OidView from) {
                return less(Oid{0}, from) ? std::nullopt : std::optional(Row{{0}, read});
            }};
}

std::optional<Family> family_of(SubId type) {
    for (const auto family : families)
        if (inet_type(family) == type) return family;
    return std::nullopt;
}

Oid address_index(const IpAddress& address) {
    const auto bytes = address.bytes();
    return join(Oid{static_cast<SubId>(bytes.size())}, Oid(bytes.begin(), bytes.end()));
}

Bytes octets(ByteView bytes) {
    return {bytes.begin(), bytes.end()};
}

Bytes octets(std::string_view text) {
    return {text.begin(), text.end()};
}

Integer time_left(Time expires, Time now) {
    if (expires == never) return infinite_interval;
    const auto left = std::chrono::duration_cast<Centiseconds>(expires - now).count();
    return Integer{static_cast<std::int32_t>(std::clamp<std::int64_t>(left, 0, INT32_MAX - 1))};
}

Bytes date_and_time(WallTime time) {
    namespace chrono = std::chrono;
    // Rounded, since a time that was set has passed through the boot clock and back.
    const auto tenths = chrono::round<chrono::duration<std::int64_t, std::deci>>(time);
    const auto day = chrono::floor<chrono::days>(tenths);
    const chrono::year_month_day date(day);
    const chrono::hh_mm_ss clock(tenths - day);
    Writer writer;
    writer.u16(static_cast<std::uint16_t>(static_cast<int>(date.year())));
    for (const std::int64_t field :
         {std::int64_t{static_cast<unsigned>(date.month())}, std::int64_t{static_cast<unsigned>(date.day())},
          clock.hours().count(), clock.minutes().count(), clock.seconds().count(),
          clock.subseconds().count()})
        writer.u8(static_cast<std::uint8_t>(field));
    return writer.u8('+').zeros(2).done();
}

std::optional<WallTime> parse_date_and_time(ByteView bytes) {
    namespace chrono = std::chrono;
    Reader reader(bytes);
    const chrono::year year(reader.u16());
    const chrono::month month(reader.u8());
    const chrono::year_month_day date(year, month, chrono::day(reader.u8()));
    const chrono::hours hours(reader.u8());
    const chrono::minutes minutes(reader.u8());
    const chrono::seconds seconds(reader.u8());
    const chrono::milliseconds fraction(100 * reader.u8());
    if (!reader.ok() || !date.ok() || year < chrono::year(1970) || year > chrono::year(2200) ||
        hours.count() > 23 || minutes.count() > 59 || seconds.count() > 60 || fraction.count() > 900)
        return std::nullopt;
    const WallTime local = chrono::sys_days(date) + hours + minutes + seconds + fraction;
    if (reader.empty()) return local;

    const auto direction = reader.u8();
    const chrono::hours zone_hours(reader.u8());
    const chrono::minutes zone_minutes(reader.u8());
    if (!reader.ok() || (direction != '+' && direction != '-') || zone_hours.count() > 14 ||
        zone_minutes.count() > 59)
        return std::nullopt;
    return direction == '+' ? local - zone_hours - zone_minutes : local + zone_hours + zone_minutes;
}

}  // namespace savi::mib
