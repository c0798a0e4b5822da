// MIB tables as typed data, independent of net-snmp.
#pragma once

#include <functional>
#include <optional>
#include <variant>
#include <vector>

#include "net/bytes.hpp"
#include "util/time.hpp"

namespace savi::mib {

using SubId = std::uint32_t;
using Oid = std::vector<SubId>;
using OidView = std::span<const SubId>;

enum class Integer : std::int32_t {};
enum class Unsigned32 : std::uint32_t {};
enum class Counter32 : std::uint32_t {};
enum class Counter64 : std::uint64_t {};
/// Sent as the master agent's sysUpTime at that time. Zero if unset, or before the master started.
struct TimeStamp {
    std::optional<Time> time;
    bool operator==(const TimeStamp&) const = default;
};
/// In a SET, a value of a type that no object here has.
struct OtherType {
    bool operator==(const OtherType&) const = default;
};
using Value = std::variant<Integer, Unsigned32, Counter32, Counter64, TimeStamp, Bytes, OtherType>;

struct Variable {
    Oid name;
    Value value;
};

struct Notification {
    Oid name;
    std::vector<Variable> objects;
};

struct Row {
    Oid index;
    /// Unset for a column that this row lacks.
    std::function<std::optional<Value>(SubId column)> cell;
};

struct Table {
    Oid entry;
    SubId first_column = 0;
    SubId last_column = 0;
    /// The first row whose index is not less than `from`, which may be any OID.
    std::function<std::optional<Row>(OidView from)> seek;
};

enum class Missing : std::uint8_t { no_such_object, no_such_instance };

/// RFC 3416 section 4.2.5
enum class SetError : std::uint8_t {
    wrong_type = 7,
    wrong_length = 8,
    wrong_value = 10,
    no_creation = 11,
    inconsistent_value = 12,
    resource_unavailable = 13,
    commit_failed = 14,
    undo_failed = 15,
    not_writable = 17,
    inconsistent_name = 18,
};

struct SetFailure {
    SetError error = SetError::not_writable;
    /// The position of the failed varbind.
    std::size_t position = 0;
};

struct Module {
    std::string name;
    Oid root;
    /// In the order of their OIDs.
    std::vector<Table> tables;

    [[nodiscard]] std::expected<Value, Missing> get(OidView oid) const;
    [[nodiscard]] std::optional<Variable> next(OidView oid) const;
};

Oid join(OidView head, const Oid& tail);
bool less(OidView a, OidView b);
bool starts_with(OidView oid, OidView head);
/// Where to seek among the rows whose index starts with `head`. It is the rest of `from`, empty if all those
/// rows follow `from`, and unset if all precede it.
std::optional<OidView> within(OidView from, OidView head);

/// A group of scalars, as a table whose only row has the index 0.
Table scalars(Oid group, SubId first, SubId last, std::function<std::optional<Value>(SubId)> read);

/// The first entry of a map whose key, as an OID of one number, is not less than `from`.
template <class Map>
auto seek_key(const Map& map, OidView from) {
    const typename Map::key_type first{from.empty() ? 0 : from[0]};
    return from.size() > 1 ? map.upper_bound(first) : map.lower_bound(first);
}

/// For a table whose index starts with the interface. `seek_in` takes a port and `from`.
template <class PortMap, class SeekIn>
auto seek_by_interface(const PortMap& ports, SeekIn seek_in) {
    return [&ports, seek_in](OidView from) -> std::optional<Row> {
        for (auto entry = seek_key(ports, from.first(std::min<std::size_t>(from.size(), 1)));
             entry != ports.end(); ++entry)
            if (auto row = seek_in(entry->second, from)) return row;
        return std::nullopt;
    };
}

/// A Counter32 wraps.
constexpr Counter32 low_half(std::uint64_t count) {
    return Counter32{static_cast<std::uint32_t>(count)};
}

// Textual conventions of RFC 2579 and RFC 4001

/// InetVersion and InetAddressType have the same numbers for the two families.
constexpr SubId inet_type(Family family) {
    return family == Family::ipv4 ? 1 : 2;
}
std::optional<Family> family_of(SubId type);
/// An InetAddress in an index.
Oid address_index(const IpAddress& address);
Bytes octets(ByteView bytes);
Bytes octets(std::string_view text);

inline constexpr Integer infinite_interval{INT32_MAX};
using Centiseconds = std::chrono::duration<std::int64_t, std::centi>;
Integer time_left(Time expires, Time now);
/// In UTC.
Bytes date_and_time(WallTime time);
std::optional<WallTime> parse_date_and_time(ByteView bytes);

}  // namespace savi::mib
