#include "frontends/agentx/linux_mib.hpp"

#include "api/feature.hpp"
#include "api/status/views.hpp"
#include "frontends/agentx/linux_oids.hpp"
#include "frontends/agentx/savi_mib.hpp"
#include "util/text.hpp"

namespace savi::mib {
namespace {

Table prefix_table(const Service& service) {
    const auto seek = [&service](OidView from) -> std::optional<Row> {
        const auto index_of = [](const BindingKey& key) {
            return join(binding_index(key), {key.prefix.length()});
        };
        const Binding* row = service.model().table().first_from(
            [&](const BindingKey& key) { return key.prefix.is_address() || less(index_of(key), from); });
        if (row == nullptr) return std::nullopt;
        return Row{index_of(row->key), [row](SubId column) -> Value {
                       if (column == 6) return octets(row->mac().octets);
                       if (column == 7) return Integer{std::to_underlying(row->state)};
                       return time_left(row->expires, BootClock::now());
                   }};
    };
    return {oid_of(LinuxGroup::prefixes, {1}), 6, 8, seek};
}

using BindingIndex = std::array<SubId, 6 + 16 + 3>;

/// In the order of the keys. A search compares many, so this allocates nothing.
OidView write_index(const BindingKey& key, BindingIndex& buffer) {
    const auto address = key.prefix.address().bytes();
    const auto type = inet_type(key.prefix.family());
    buffer = {key.prefix.is_address() ? 1U : 2U, type, std::to_underlying(key.method),
              std::to_underlying(key.port),      type, static_cast<SubId>(address.size())};
    auto* end = std::ranges::copy(address, buffer.begin() + 6).out;
    end = std::ranges::copy(std::array<SubId, 3>{key.prefix.length(), std::to_underlying(key.vlan.outer),
                                                 std::to_underlying(key.vlan.inner)},
                            end)
              .out;
    return {buffer.begin(), end};
}

enum class BoundColumn : std::uint8_t { address = 10, vlan, port, link, guest, mac, method, lifetime };

Value bound_cell(const Model& model, const Binding& row, BoundColumn column) {
    switch (column) {
        case BoundColumn::address: return phrase_value(to_string(row.key.prefix));
        case BoundColumn::vlan:
            return phrase_value(row.link.vlan.is_tagged() ? to_string(row.link.vlan) : "");
        case BoundColumn::port: return text_value(model.ports().all().at(row.key.port).name);
        case BoundColumn::link: return text_value(model.ports().all().at(row.key.port).bridge_name);
        case BoundColumn::guest: return text_value(api::guest_of(model, row).shown());
        case BoundColumn::method: return phrase_value(name_of(row.key.method, row.key.prefix.family()));
        case BoundColumn::lifetime: return time_left(row.expires, BootClock::now());
        case BoundColumn::mac: break;
    }
    std::string macs = row.macs.empty() ? "any" : "";
    for (const auto& mac : row.macs) macs.append(macs.empty() ? "" : ",").append(to_string(mac));
    return phrase_value(macs);
}

Table bound_table(const Service& service) {
    const auto seek = [&model = service.model()](OidView from) -> std::optional<Row> {
        BindingIndex buffer;
        const Binding* row = model.table().first_in_force_from(
            [&](const BindingKey& key) { return less(write_index(key, buffer), from); });
        if (row == nullptr) return std::nullopt;
        const auto index = write_index(row->key, buffer);
        return Row{{index.begin(), index.end()}, [&model, row](SubId column) {
                       return bound_cell(model, *row, static_cast<BoundColumn>(column));
                   }};
    };
    return {oid_of(LinuxGroup::bindings, {1}), std::to_underlying(BoundColumn::address),
            std::to_underlying(BoundColumn::lifetime), seek};
}

Table nic_table(const Service& service) {
    const auto seek = [&service](OidView from) -> std::optional<Row> {
        const auto index_of = [](const MacAddress& mac) { return Oid(mac.octets.begin(), mac.octets.end()); };
        MacAddress least;
        for (std::size_t i = 0; i < std::min(from.size(), least.octets.size()); ++i) {
            least.octets.at(i) = static_cast<std::uint8_t>(std::min<SubId>(from[i], UINT8_MAX));
            if (from[i] > UINT8_MAX) break;
        }
        const auto& nics = service.model().guests().nics();
        auto entry = nics.lower_bound(least);
        while (entry != nics.end() && less(index_of(entry->first), from)) ++entry;
        if (entry == nics.end()) return std::nullopt;
        return Row{index_of(entry->first), [declared = entry->second](SubId column) -> Value {
                       const auto& [guest, nic] = declared;
                       if (column == 5)
                           return Integer{nic->is_present() ? static_cast<std::int32_t>(nic->index) : 0};
                       if (column == 4) return text_value(nic->port);
                       return text_value(column == 2 ? guest->label.id : guest->label.shown());
                   }};
    };
    return {oid_of(LinuxGroup::nics, {1}), 2, 5, seek};
}

Table loss_counters(const Service& service) {
    static constexpr std::array fields{
        &Losses::ring_full,     &Losses::rate_limited,      &Losses::uncounted_drops,
        &Losses::map_errors,    &Losses::refused_port_full, &Losses::refused_table_full,
        &Losses::forces_chunks, &Losses::udplite_flows,     &Losses::notifications};
    return scalars(oid_of(LinuxGroup::losses, {}), 1, fields.size(),
                   [&service](SubId object) { return Counter64{service.losses().*fields.at(object - 1)}; });
}

Variable event_object(SubId number, Value value) {
    return {oid_of(LinuxGroup::event, {number, 0}), std::move(value)};
}

}  // namespace

/// The build reads the last arc from mibs/SAVI-LINUX-MIB.
Oid linux_root() {
    return {1, 3, 6, 1, 4, 1, 8072, 9999, 9999, SAVI_LINUX_MIB_ARC};
}

Oid oid_of(LinuxGroup group, const Oid& rest) {
    return join(join(linux_root(), {1, std::to_underlying(group)}), rest);
}

Bytes phrase_value(std::string_view phrase, std::size_t most_octets) {
    auto size = std::min(phrase.size(), most_octets);
    while (size < phrase.size() && (static_cast<std::uint8_t>(phrase[size]) & 0xc0U) == 0x80) --size;
    return octets(phrase.substr(0, size));
}

Bytes text_value(std::string_view text) {
    return phrase_value(printable(text));
}

Module linux_mib(const Service& service) {
    std::vector<Table> tables{prefix_table(service), loss_counters(service), nic_table(service),
                              bound_table(service)};
    std::ranges::move(drop_and_port_tables(service), std::back_inserter(tables));
    std::ranges::move(health_tables(service), std::back_inserter(tables));
    for (const auto& feature : service.features()) {
        for (auto& table : feature->own_tables()) {
            table.entry = join(join(linux_root(), {1}), table.entry);
            tables.push_back(std::move(table));
        }
    }
    std::ranges::sort(tables, less, &Table::entry);
    return {"SAVI-LINUX-MIB", linux_root(), std::move(tables)};
}

Notification notification_of(const AlertReport& alert) {
    const auto& address = alert.prefix.address();
    return {join(linux_root(), {0, std::to_underlying(alert.type)}),
            {event_object(1, Integer{static_cast<std::int32_t>(alert.anchor.port)}),
             event_object(2, text_value(alert.port)),
             event_object(3, Integer{static_cast<std::int32_t>(inet_type(address.family()))}),
             event_object(4, octets(address.bytes())), event_object(5, octets(alert.anchor.mac.octets)),
             event_object(6, phrase_value(alert.cause)), event_object(7, text_value(alert.guest.shown()))}};
}

Notification notification_of(const ChangeEvent& change) {
    constexpr SubId changed = 10;
    return {join(linux_root(), {0, changed}),
            {event_object(8, Integer{std::to_underlying(change.via)}),
             event_object(9, phrase_value(summary_of(change))),
             event_object(10, gauge_value(change.removed.count))}};
}

}  // namespace savi::mib
