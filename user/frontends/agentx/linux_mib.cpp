#include "frontends/agentx/linux_mib.hpp"

#include "api/feature.hpp"
#include "api/status/views.hpp"
#include "frontends/agentx/savi_mib.hpp"
#include "util/text.hpp"

namespace savi::mib {
namespace {

/// The build reads the last arc from mibs/SAVI-LINUX-MIB.
constexpr std::array<SubId, 10> linux_root{1, 3, 6, 1, 4, 1, 8072, 9999, 9999, SAVI_LINUX_MIB_ARC};

/// The features have the arcs from 5 to 9.
enum class Group : std::uint8_t { drops = 1, prefixes, losses, event, ports = 10, nics };

/// A SaviLinuxText holds 255 octets of UTF-8.
Bytes text_value(std::string_view text) {
    constexpr std::size_t most = 255;
    auto shown = printable(text);
    auto size = std::min(shown.size(), most);
    while (size < shown.size() && (static_cast<std::uint8_t>(shown[size]) & 0xc0U) == 0x80) --size;
    shown.resize(size);
    return octets(std::string_view(shown));
}

Oid oid_of(Group group, const Oid& rest) {
    return join(join(linux_root, {1, std::to_underlying(group)}), rest);
}

bool can_occur(const Port& port, std::optional<Family> family, DropReason reason) {
    switch (info_of(reason).category) {
        case DropCategory::no_binding:
        case DropCategory::savi: return family && port.has_anchors();
        case DropCategory::link_layer: return port.has_anchors() && !(family && reason == DropReason::bpdu);
        case DropCategory::unreadable: return port.has_anchors() || (!family && port.policy.checks.map_e);
        case DropCategory::map_e_ipv4:
        case DropCategory::map_e_ipv6: return port.policy.checks.map_e && family == Family::ipv6;
        case DropCategory::udplite: return port.policy.checks.udplite && family;
    }
    return false;
}

std::optional<Row> seek_drops_of(const Service& service, const Port& port, OidView from) {
    for (const auto family :
         {std::optional<Family>(), std::optional(Family::ipv4), std::optional(Family::ipv6)}) {
        for (const auto& entry : drop_reasons) {
            const Oid index{std::to_underlying(port.index), family ? inet_type(*family) : 0,
                            std::to_underlying(entry.reason)};
            if (!can_occur(port, family, entry.reason) || less(index, from)) continue;
            return Row{index, [&service, key = CounterKey{port.index, family, entry.reason}](SubId column) {
                           constexpr std::array columns{&Count::packets, &Count::octets,
                                                        &Count::passed_packets, &Count::passed_octets};
                           return Counter64{service.count(key).*columns.at(column - 4)};
                       }};
        }
    }
    return std::nullopt;
}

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
    return {oid_of(Group::prefixes, {1}), 6, 8, seek};
}

Table guests_by_port(const Service& service) {
    const auto seek = [&service](OidView from) -> std::optional<Row> {
        const auto& ports = service.model().ports().all();
        auto entry = seek_key(ports, from);
        while (entry != ports.end() && !entry->second.has_anchors() && !entry->second.is_checked()) ++entry;
        if (entry == ports.end()) return std::nullopt;
        return Row{{std::to_underlying(entry->first)},
                   [&service, &port = entry->second](SubId column) -> Value {
                       if (column == 6) return TimeStamp{service.model().new_ports().known_since(port.index)};
                       if (column == 5) return Integer{port.is_monitored() ? 2 : 1};
                       if (column == 4)
                           return Unsigned32{
                               static_cast<std::uint32_t>(service.model().macs().tally(port.index).all)};
                       const auto guest = api::guest_of(service.model(), port);
                       return text_value(column == 2 ? guest.id : guest.shown());
                   }};
    };
    return {oid_of(Group::ports, {1}), 2, 6, seek};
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
    return {oid_of(Group::nics, {1}), 2, 5, seek};
}

Table loss_counters(const Service& service) {
    static constexpr std::array fields{&Losses::ring_full,         &Losses::rate_limited,
                                       &Losses::uncounted_drops,   &Losses::map_errors,
                                       &Losses::refused_port_full, &Losses::refused_table_full,
                                       &Losses::forces_chunks,     &Losses::udplite_flows};
    return scalars(oid_of(Group::losses, {}), 1, fields.size(),
                   [&service](SubId object) { return Counter64{service.losses().*fields.at(object - 1)}; });
}

}  // namespace

Module linux_mib(const Service& service) {
    const auto drops =
        seek_by_interface(service.model().ports().all(), std::bind_front(seek_drops_of, std::cref(service)));
    std::vector<Table> tables{{oid_of(Group::drops, {1}), 4, 7, drops},
                              prefix_table(service),
                              loss_counters(service),
                              guests_by_port(service),
                              nic_table(service)};
    for (const auto& feature : service.features()) {
        for (auto& table : feature->own_tables()) {
            table.entry = join(join(linux_root, {1}), table.entry);
            tables.push_back(std::move(table));
        }
    }
    std::ranges::sort(tables, less, &Table::entry);
    return {"SAVI-LINUX-MIB", Oid(linux_root.begin(), linux_root.end()), std::move(tables)};
}

Notification notification_of(const Alert& alert, std::string_view port_name, const GuestLabel& guest) {
    const auto object = [](SubId number, Value value) {
        return Variable{oid_of(Group::event, {number, 0}), std::move(value)};
    };
    const auto& address = alert.prefix.address();
    return {join(linux_root, {0, std::to_underlying(alert.type)}),
            {object(1, Integer{static_cast<std::int32_t>(alert.anchor.port)}),
             object(2, octets(printable(port_name))),
             object(3, Integer{static_cast<std::int32_t>(inet_type(address.family()))}),
             object(4, octets(address.bytes())), object(5, octets(alert.anchor.mac.octets)),
             object(6, octets(alert.cause)), object(7, text_value(guest.shown()))}};
}

}  // namespace savi::mib
