#include "store/binding_rows.hpp"

#include <algorithm>

#include "store/statement.hpp"

namespace savi {
namespace {

/// The digests are stored as their bits.
template <class Digest>
Digest digest_in(const Statement& row, int column) {
    return Digest{static_cast<std::uint64_t>(row.number(column))};
}

template <class Digest>
std::int64_t bits_of(Digest digest) {
    return static_cast<std::int64_t>(std::to_underlying(digest));
}

constexpr const char* erase_binding_sql =
    "DELETE FROM bindings WHERE port = ? AND vlan = ? AND address = ? AND method = ?";

/// To read writes nothing, so an earlier version is migrated only by the first write.
Statement select_bindings(sqlite3* db, std::int64_t version) {
    const auto query = fmt::format(
        "SELECT port, vlan, address, method, link, link_vlan, macs, row_status, transaction_id, created_ns, "
        "expires_ns, {}, {}, {} FROM bindings WHERE {}",
        version < 2 ? "0, 0, 0, 0, 0, NULL"
                    : "hardware_id, client_id, server_id, doubted, open_ended, absent_since_ns",
        version < 3 ? "NULL, NULL" : "source, nic", version < 5 ? "''" : "circuit",
        is_intact(db, "bindings"));
    return {db, query};
}

NamedBinding binding_in(const Statement& row, Duration shift) {
    Binding binding;
    binding.key = {parse_or_throw(Prefix::parse(row.view(2))),
                   method_in(row, 3),
                   parse_or_throw(Vlan::parse_seen(row.view(1))),
                   {}};
    binding.link.vlan = parse_or_throw(Vlan::parse_seen(row.view(5)));
    for (const auto mac : words(row.view(6))) binding.macs.push_back(parse_or_throw(MacAddress::parse(mac)));
    binding.service = static_cast<RowStatus>(in_range(row, 7, 1, 3));
    binding.transaction = TransactionId{static_cast<std::uint32_t>(in_range(row, 8, 0, UINT32_MAX))};
    binding.created = shifted(row.number(9), shift);
    binding.expires = row.is_null(10) ? never : shifted(row.number(10), shift);
    binding.lease = {.hardware = digest_in<ClientId>(row, 11),
                     .identifier = digest_in<ClientId>(row, 12),
                     .server = digest_in<ServerId>(row, 13),
                     .maybe_released = row.number(14) != 0,
                     .open_ended = row.number(15) != 0,
                     .circuit = CircuitId(row.view(19))};
    binding.source = parse_source(row.view(17)).value_or(default_source(binding.key.method));
    const auto nic = row.view(18);
    const bool awaits_room = binding.key.method != Method::manual &&
                             std::exchange(binding.service, RowStatus::active) == RowStatus::not_ready;
    return {row.text(0),
            row.text(4),
            std::move(binding),
            row.is_null(16) ? never : shifted(row.number(16), shift),
            nic.empty() ? MacAddress{} : parse_or_throw(MacAddress::parse(nic)),
            awaits_room};
}

}  // namespace

RowDigest digest_of(const NamedBinding& row) {
    fmt::memory_buffer bytes;
    const auto add = [&]<class... Fields>(const Fields&... fields) {
        static_assert((std::has_unique_object_representations_v<Fields> && ...));
        (bytes.append(std::bit_cast<std::array<char, sizeof(Fields)>>(fields)), ...);
    };
    const auto& [key, link, macs, state, service, source, transaction, created, expires, lease, prompt,
                 standby] = row.binding;
    add(key.prefix, key.method, key.vlan, link.vlan, service, source, transaction, created, expires,
        lease.hardware, lease.identifier, lease.server, lease.maybe_released, lease.open_ended,
        row.absent_since, row.nic, row.awaits_room, row.port.size(), row.bridge.size());
    bytes.append(row.port);
    bytes.append(row.bridge);
    bytes.append(lease.circuit.text());
    for (const auto& mac : macs) add(mac);
    return RowDigest{std::hash<std::string_view>()({bytes.data(), bytes.size()})};
}

void read_bindings(sqlite3* db, std::int64_t version, Duration shift, std::deque<NamedBinding>& rows) {
    for (auto row = select_bindings(db, version); row.next_row();) rows.push_back(binding_in(row, shift));
}

void write_bindings(sqlite3* db, const std::vector<StoreChange>& changes) {
    if (changes.empty()) return;
    Statement put(db, put_into(db, "bindings"));
    Statement erase(db, erase_binding_sql);
    for (const auto& [row, erased] : changes) {
        const auto& binding = row.binding;
        const auto& key = binding.key;
        if (erased) {
            erase.run(row.port, to_string(key.vlan), to_string(key.prefix), to_string(key.method));
            continue;
        }
        std::string macs;
        for (const auto& mac : binding.macs) macs.append(macs.empty() ? "" : " ").append(to_string(mac));
        put.run(row.port, to_string(key.vlan), to_string(key.prefix), to_string(key.method), row.bridge,
                to_string(binding.link.vlan), macs,
                std::int64_t{std::to_underlying(row.awaits_room ? RowStatus::not_ready : binding.service)},
                std::int64_t{std::to_underlying(binding.transaction)}, nanoseconds(binding.created),
                expiry(binding.expires), bits_of(binding.lease.hardware), bits_of(binding.lease.identifier),
                bits_of(binding.lease.server), std::int64_t{binding.lease.maybe_released},
                std::int64_t{binding.lease.open_ended}, expiry(row.absent_since), to_string(binding.source),
                row.nic.is_zero() ? std::string() : to_string(row.nic), binding.lease.circuit.text());
    }
}

void update_bindings(sqlite3* db, const KeptBindings& kept) {
    if (kept.shift != Duration{})
        Statement(db, update_of(db, "bindings",
                                {{"created_ns", "created_ns + ?1"},
                                 {"expires_ns", "expires_ns + ?1"},
                                 {"absent_since_ns", "absent_since_ns + ?1"}}) +
                          "1")
            .run(kept.shift.count());
    std::vector<std::array<std::string, 4>> keys;
    for (auto row = select_bindings(db, Database::schema_version);
         keys.size() < kept.stale.size() && row.next_row();)
        if (std::ranges::binary_search(kept.stale, digest_of(binding_in(row, {}))))
            keys.push_back({row.text(0), row.text(1), row.text(2), row.text(3)});
    Statement erase(db, erase_binding_sql);
    for (const auto& [port, vlan, address, method] : keys) erase.run(port, vlan, address, method);
}

}  // namespace savi
