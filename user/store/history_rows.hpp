// How a record of the history is read from and written to its row.
#pragma once

#include "store/history_file.hpp"
#include "store/statement.hpp"

namespace savi {

inline std::string record_columns(std::int64_t version) {
    return fmt::format("address, method, port, link, vlan, mac, since, until, rowid, {}, {}, {}",
                       version >= 2 ? "guest, guest_name" : "'', ''", version >= 3 ? "merged" : "0",
                       version >= 4 ? "circuit" : "''");
}

/// It orders the addresses, and puts a prefix before its contents.
inline Bytes position_of(const Prefix& prefix) {
    return Writer().u8(std::to_underlying(prefix.family())).ip(prefix.address()).u8(prefix.length()).done();
}

inline BindingSnapshot snapshot_in(const Statement& row) {
    return {parse_or_throw(Prefix::parse(row.view(0))),
            method_in(row, 1),
            row.text(2),
            row.text(3),
            parse_or_throw(Vlan::parse_seen(row.view(4))),
            parse_or_throw(MacAddress::parse(row.view(5))),
            {row.text(9), row.text(10)},
            CircuitId(row.view(12))};
}

inline HistoryRecord record_in(const Statement& row) {
    const auto time = [&](int column) { return parse_or_throw(parse_epoch(row.text(column))); };
    return {snapshot_in(row), time(6), row.is_null(7) ? std::nullopt : std::optional(time(7)),
            static_cast<std::size_t>(row.number(11))};
}

inline std::int64_t rowid_in(const Statement& row) {
    return row.number(8);
}

/// `put` is from put_into.
inline void put_record(Statement& put, const HistoryRecord& record, std::int64_t user) {
    const auto& held = record.snapshot;
    put.run(to_string(held.prefix), to_string(held.method), held.port, held.bridge, to_string(held.vlan),
            to_string(held.mac), number_of(record.since), record.until.transform(number_of),
            position_of(held.prefix), held.guest.id, held.guest.name, user,
            static_cast<std::int64_t>(record.merged), held.circuit.text());
}

inline std::size_t count_ended(sqlite3* db) {
    Statement count(db, "SELECT count(*) FROM tenures WHERE until IS NOT NULL");
    return count.next_row() ? static_cast<std::size_t>(count.number(0)) : 0;
}

}  // namespace savi
