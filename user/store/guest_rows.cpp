#include "store/guest_rows.hpp"

#include "store/statement.hpp"

namespace savi {
namespace {

IfIndex index_in(const Statement& row, int column, Boot boot) {
    return boot == Boot::same ? IfIndex{static_cast<std::uint32_t>(row.number(column))} : IfIndex::none;
}

}  // namespace

std::vector<Guest> read_guests(sqlite3* db, Boot boot) {
    std::vector<Guest> result;
    for (Statement row(
             db,
             "SELECT guest, name, mac, port, vlan, addresses, presence, ifindex, presumed, link, link_vlan, "
             "serial, stranger_ifindex, manager FROM nics ORDER BY guest, position");
         row.next_row();) {
        if (result.empty() || result.back().label.id != row.text(0))
            result.push_back({{row.text(0), row.text(1)}, {}, parse_manager(row.text(13))});
        const bool awaited = boot == Boot::same && row.text(6) == to_string(Presence::awaited);
        Nic nic{.mac = parse_or_throw(MacAddress::parse(row.text(2))),
                .port = row.text(3),
                .vlan = parse_or_throw(Vlan::parse_seen(row.text(4))),
                .presence = awaited ? Presence::awaited : Presence::stopped,
                .index = index_in(row, 7, boot),
                .presumed = row.number(8) != 0,
                .segment = row.text(9),
                .link_vlan = parse_or_throw(Vlan::parse_seen(row.text(10))),
                .serial = static_cast<std::uint64_t>(row.number(11)),
                .stranger = index_in(row, 12, boot)};
        const auto addresses = row.text(5);
        for (const auto address : words(addresses))
            nic.addresses.push_back(parse_or_throw(Prefix::parse(address)));
        result.back().nics.push_back(std::move(nic));
    }
    return result;
}

std::vector<PortUser> read_port_users(sqlite3* db, Boot boot) {
    std::vector<PortUser> result;
    for (Statement row(db, "SELECT port, guest, name, mac, ifindex FROM port_users"); row.next_row();)
        result.push_back({row.text(0),
                          {row.text(1), row.text(2)},
                          parse_or_throw(MacAddress::parse(row.text(3))),
                          index_in(row, 4, boot)});
    return result;
}

void write_guests(sqlite3* db, const std::vector<Guest>& guests) {
    Statement erase(db, "DELETE FROM nics WHERE guest = ?");
    Statement put(db, "REPLACE INTO nics VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)");
    for (const auto& [label, nics, manager] : guests) {
        erase.run(label.id);
        std::int64_t position = 0;
        for (const auto& nic : nics) {
            std::string addresses;
            for (const auto& prefix : nic.addresses)
                addresses.append(addresses.empty() ? "" : " ").append(to_string(prefix));
            put.run(to_string(nic.mac), label.id, label.name, position++, nic.port, to_string(nic.vlan),
                    addresses, to_string(nic.presence), std::int64_t{std::to_underlying(nic.index)},
                    std::int64_t{nic.presumed}, nic.segment, to_string(nic.link_vlan),
                    static_cast<std::int64_t>(nic.serial), std::int64_t{std::to_underlying(nic.stranger)},
                    to_string(manager));
        }
    }
}

void read_managed(sqlite3* db, Overrides& overrides) {
    for (Statement row(db, "SELECT kind, name, manager FROM managed"); row.next_row();)
        if (const auto manager = parse_manager(row.text(2)); manager != Manager::none)
            (row.text(0) == "bridge" ? overrides.managed_bridges : overrides.idle_guests)[row.text(1)] =
                manager;
}

void write_managed(sqlite3* db, const Overrides& overrides) {
    execute(db, "DELETE FROM managed");
    Statement put(db, "INSERT INTO managed VALUES (?, ?, ?)");
    for (const auto& [name, manager] : overrides.managed_bridges)
        put.run(std::string_view("bridge"), name, to_string(manager));
    for (const auto& [id, manager] : overrides.idle_guests)
        put.run(std::string_view("guest"), id, to_string(manager));
}

void write_port_users(sqlite3* db, const std::vector<PortUser>& users) {
    Statement erase(db, "DELETE FROM port_users WHERE port = ?");
    Statement put(db, "REPLACE INTO port_users VALUES (?, ?, ?, ?, ?)");
    for (const auto& user : users)
        if (user.mac.is_zero())
            erase.run(user.port);
        else
            put.run(user.port, user.guest.id, user.guest.name, to_string(user.mac),
                    std::int64_t{std::to_underlying(user.index)});
}

}  // namespace savi
