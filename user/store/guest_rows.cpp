#include "store/guest_rows.hpp"

#include <fmt/ranges.h>

#include <algorithm>
#include <sstream>

#include "store/statement.hpp"

namespace savi {
namespace {

IfIndex index_in(const Statement& row, int column, Boot boot) {
    return boot == Boot::same ? IfIndex{static_cast<std::uint32_t>(row.number(column))} : IfIndex::none;
}

}  // namespace

std::vector<Guest> read_guests(sqlite3* db, Boot boot, std::int64_t version) {
    std::vector<Guest> result;
    const auto query = fmt::format(
        "SELECT guest, name, mac, port, vlan, addresses, presence, ifindex, presumed, link, link_vlan, "
        "serial, stranger_ifindex, manager, {} FROM nics WHERE {} ORDER BY +guest, position",
        version >= 4 ? "declared_ns" : "''", is_intact(db, "nics"));
    for (Statement row(db, query); row.next_row();) {
        if (result.empty() || result.back().label.id != row.text(0))
            result.push_back({{row.text(0), row.text(1)}, {}, parse_manager(row.text(13))});
        const bool pending = boot == Boot::same && row.text(6) == to_string(Presence::pending);
        Nic nic{.mac = parse_or_throw(MacAddress::parse(row.text(2))),
                .port = row.text(3),
                .vlan = parse_or_throw(Vlan::parse_seen(row.text(4))),
                .presence = pending ? Presence::pending : Presence::stopped,
                .index = index_in(row, 7, boot),
                .unverified = row.number(8) != 0,
                .bridge = row.text(9),
                .link_vlan = parse_or_throw(Vlan::parse_seen(row.text(10))),
                .serial = static_cast<std::uint64_t>(row.number(11)),
                .stranger = index_in(row, 12, boot)};
        const auto addresses = row.text(5);
        for (const auto address : words(addresses))
            nic.addresses.push_back(parse_or_throw(Prefix::parse(address)));
        std::istringstream times(row.text(14));
        for (const auto& prefix : nic.addresses)
            if (Duration::rep since_epoch = 0; times >> since_epoch)
                nic.declared_at[prefix] = WallTime(Duration(since_epoch));
        result.back().nics.push_back(std::move(nic));
    }
    return result;
}

std::vector<PortNote> read_notes(sqlite3* db, Boot boot, std::int64_t version) {
    // Version 3 has one user of a name, for the file's settings and for those of savictl.
    const std::string query =
        version >= 4
            ? "SELECT kind, port, guest, name, macs, link, ifindex, stranger_ifindex FROM port_notes WHERE " +
                  is_intact(db, "port_notes")
            : "SELECT column1, port, guest, name, mac, '', ifindex, 0 FROM port_users, (VALUES "
              "('file_user'), ('runtime_user'))";
    std::vector<PortNote> result;
    for (Statement row(db, query); row.next_row();) {
        const auto* kind = std::ranges::find(PortNote::kind_names, row.text(0));
        if (kind == PortNote::kind_names.end()) continue;  // of a later version
        PortNote note{.kind = static_cast<PortNote::Kind>(kind - PortNote::kind_names.begin()),
                      .port = row.text(1),
                      .guest = {row.text(2), row.text(3)},
                      .bridge = row.text(5),
                      .index = index_in(row, 6, boot),
                      .stranger = index_in(row, 7, boot)};
        const auto macs = row.text(4);
        for (const auto mac : words(macs)) note.macs.push_back(parse_or_throw(MacAddress::parse(mac)));
        result.push_back(std::move(note));
    }
    return result;
}

void write_guests(sqlite3* db, const std::vector<Guest>& guests) {
    if (guests.empty()) return;
    Statement erase(db, "DELETE FROM nics WHERE guest = ?");
    Statement put(db, put_into(db, "nics"));
    for (const auto& [label, nics, manager] : guests) {
        erase.run(label.id);
        std::int64_t position = 0;
        for (const auto& nic : nics) {
            std::string addresses;
            for (const auto& prefix : nic.addresses)
                addresses.append(addresses.empty() ? "" : " ").append(to_string(prefix));
            std::string times;
            for (const auto& prefix : nic.addresses)
                if (const auto time = nic.declared_at.find(prefix); time != nic.declared_at.end())
                    times += std::to_string(time->second.time_since_epoch().count()) + ' ';
            put.run(to_string(nic.mac), label.id, label.name, position++, nic.port, to_string(nic.vlan),
                    addresses, to_string(nic.presence), std::int64_t{std::to_underlying(nic.index)},
                    std::int64_t{nic.unverified}, nic.bridge, to_string(nic.link_vlan),
                    static_cast<std::int64_t>(nic.serial), std::int64_t{std::to_underlying(nic.stranger)},
                    to_string(manager), times);
        }
    }
}

void read_managed(sqlite3* db, Overrides& overrides) {
    for (Statement row(db, "SELECT kind, name, manager FROM managed WHERE " + is_intact(db, "managed"));
         row.next_row();)
        if (const auto manager = parse_manager(row.text(2)); manager != Manager::none)
            (row.text(0) == "bridge" ? overrides.managed_bridges : overrides.idle_guests)[row.text(1)] =
                manager;
}

void write_managed(sqlite3* db, const Overrides& overrides) {
    Statement erase(db, "DELETE FROM managed WHERE kind = ? AND name = ?");
    Statement put(db, put_into(db, "managed"));
    const auto write = [&](std::string_view kind, const Managed& changes) {
        for (const auto& [name, manager] : changes)
            manager == Manager::none ? erase.run(kind, name) : put.run(kind, name, to_string(manager));
    };
    write("bridge", overrides.managed_bridges);
    write("guest", overrides.idle_guests);
}

void read_guest_extras(sqlite3* db, Overrides& overrides) {
    for (Statement row(db, "SELECT * FROM guest_extras WHERE " + is_intact(db, "guest_extras"));
         row.next_row();) {
        auto& extras = overrides.guest_extras[row.text(0)];
        extras.asked_profile = row.text(1);
        extras.restrictions = parse_layer_text(row.text(2));
        const auto profiles = row.text(3);
        for (const auto name : words(profiles)) extras.profiles.emplace_back(name);
        extras.settings_changed = WallMilli(std::chrono::milliseconds(row.number(4)));
        extras.bindings_changed = WallMilli(std::chrono::milliseconds(row.number(5)));
    }
    for (Statement row(db, "SELECT guest, binding, link FROM guest_bindings WHERE " +
                               is_intact(db, "guest_bindings") + " ORDER BY guest, position");
         row.next_row();)
        overrides.guest_extras[row.text(0)]
            .bindings.emplace_back(parse_or_throw(parse_guest_binding(row.text(1))))
            .bridge = row.text(2);
}

void write_guest_extras(sqlite3* db, const Overrides& changes) {
    if (changes.guest_extras.empty()) return;
    Statement erase(db, "DELETE FROM guest_extras WHERE guest = ?");
    Statement erase_bindings(db, "DELETE FROM guest_bindings WHERE guest = ?");
    Statement put(db, put_into(db, "guest_extras"));
    Statement put_binding(db, put_into(db, "guest_bindings"));
    for (const auto& [id, extras] : changes.guest_extras) {
        erase.run(id);
        erase_bindings.run(id);
        if (extras == GuestExtras{}) continue;
        put.run(id, extras.asked_profile, layer_text(extras.restrictions),
                fmt::to_string(fmt::join(extras.profiles, " ")),
                extras.settings_changed.time_since_epoch().count(),
                extras.bindings_changed.time_since_epoch().count());
        std::int64_t position = 0;
        for (const auto& binding : extras.bindings)
            put_binding.run(id, position++, to_string(binding), binding.bridge);
    }
}

void write_notes(sqlite3* db, const std::vector<NoteChange>& changes) {
    Statement erase(db, "DELETE FROM port_notes WHERE kind = ? AND port = ?");
    Statement put(db, put_into(db, "port_notes"));
    for (const auto& [note, erased] : changes) {
        const auto kind = PortNote::kind_names.at(std::to_underlying(note.kind));
        std::string macs;
        for (const auto& mac : note.macs) macs.append(macs.empty() ? "" : " ").append(to_string(mac));
        if (erased)
            erase.run(kind, note.port);
        else
            put.run(kind, note.port, note.guest.id, note.guest.name, macs, note.bridge,
                    std::int64_t{std::to_underlying(note.index)},
                    std::int64_t{std::to_underlying(note.stranger)});
    }
}

}  // namespace savi
