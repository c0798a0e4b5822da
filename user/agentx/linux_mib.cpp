#include "agentx/linux_mib.hpp"

#include "agentx/protocol_mibs.hpp"
#include "agentx/savi_mib.hpp"
#include "net/text.hpp"

namespace savi::mib {
namespace {

/// The build reads the last arc from mibs/SAVI-LINUX-MIB.
constexpr std::array<SubId, 10> linux_root{1, 3, 6, 1, 4, 1, 8072, 9999, 9999, SAVI_LINUX_MIB_ARC};

enum class Group : std::uint8_t {
    drops = 1,
    prefixes,
    losses,
    event,
    udplite,
    udplite_endpoints,
    udplite_traffic
};

Oid oid_of(Group group, const Oid& rest) {
    return join(join(linux_root, {1, std::to_underlying(group)}), rest);
}

bool can_occur(const Port& port, std::optional<Family> family, DropReason reason) {
    if (is_map_e(reason)) return port.checks.map_e && family == Family::ipv6;
    if (!is_savi(reason)) return port.checks.udplite && family;
    if (family) return port.has_anchors();
    return (reason == DropReason::too_deep || reason == DropReason::malformed) &&
           (port.has_anchors() || port.checks.map_e);
}

std::optional<Row> seek_drops_of(const Service& service, const Port& port, OidView from) {
    for (const auto family :
         {std::optional<Family>(), std::optional(Family::ipv4), std::optional(Family::ipv6)}) {
        for (const auto& entry : drop_reasons) {
            const Oid index{std::to_underlying(port.index), family ? inet_type(*family) : 0,
                            std::to_underlying(entry.reason)};
            if (!can_occur(port, family, entry.reason) || less(index, from)) continue;
            return Row{index, [&service, key = CounterKey{port.index, family, entry.reason}](SubId column) {
                           const auto count = service.count(key);
                           return Counter64{column == 4 ? count.packets : count.octets};
                       }};
        }
    }
    return std::nullopt;
}

std::optional<Row> seek_udplite_of(const Service& service, const Port& port, OidView from) {
    static constexpr std::array columns{&udplite::Tally::full, &udplite::Tally::partial,
                                        &udplite::Tally::bad_coverage, &udplite::Tally::bad_checksum,
                                        &udplite::Tally::low_coverage};
    for (const auto scope : udplite::interface_scopes) {
        const Oid index{std::to_underlying(port.index), std::to_underlying(scope) + 1U};
        if (!port.checks.udplite || less(index, from)) continue;
        const auto& tallies = service.udplite().tallies;
        const auto tally =
            tallies.contains({port.index, scope}) ? tallies.at({port.index, scope}) : udplite::Tally{};
        return Row{index, [tally](SubId column) { return Counter64{tally.*columns.at(column - 3)}; }};
    }
    return std::nullopt;
}

/// For a table whose index starts with the interface.
template <class SeekIn>
auto seek_by_interface(const Service& service, SeekIn seek_in) {
    return [&service, seek_in](OidView from) -> std::optional<Row> {
        const auto& ports = service.engine().ports().all();
        for (auto entry = seek_key(ports, from.first(std::min<std::size_t>(from.size(), 1)));
             entry != ports.end(); ++entry)
            if (auto row = seek_in(service, entry->second, from)) return row;
        return std::nullopt;
    };
}

Table udplite_counters(const Service& service) {
    using udplite::HostCounts;
    static constexpr std::array fields{&HostCounts::no_ports, &HostCounts::in_errors,
                                       &HostCounts::in_bad_coverage, &HostCounts::in_bad_checksum};
    return scalars(oid_of(Group::udplite, {}), 1, fields.size(),
                   [&service](SubId object) -> std::optional<Value> {
                       const auto& report = service.udplite();
                       if (!report.watching) return std::nullopt;
                       return Counter64{report.host.*fields.at(object - 1)};
                   });
}

Table prefix_table(const Service& service) {
    const auto seek = [&service](OidView from) -> std::optional<Row> {
        const auto index_of = [](const BindingKey& key) {
            return join(binding_index(key), {key.prefix.length()});
        };
        const Binding* row = service.engine().table().first_from(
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
    return {"SAVI-LINUX-MIB",
            Oid(linux_root.begin(), linux_root.end()),
            {{oid_of(Group::drops, {1}), 4, 5, seek_by_interface(service, seek_drops_of)},
             prefix_table(service),
             loss_counters(service),
             udplite_counters(service),
             {oid_of(Group::udplite_endpoints, {1}), 1, 1,
              seek_endpoint(service, [](const udplite::Endpoint& socket,
                                        SubId) { return Counter64{socket.violations}; })},
             {oid_of(Group::udplite_traffic, {1}), 3, 7, seek_by_interface(service, seek_udplite_of)}}};
}

Notification notification_of(const Notice& notice, std::string_view port_name) {
    const auto object = [](SubId number, Value value) {
        return Variable{oid_of(Group::event, {number, 0}), std::move(value)};
    };
    const auto& address = notice.prefix.address();
    return {join(linux_root, {0, std::to_underlying(notice.trouble)}),
            {object(1, Integer{static_cast<std::int32_t>(notice.anchor.port)}),
             object(2, octets(printable(port_name))),
             object(3, Integer{static_cast<std::int32_t>(inet_type(address.family()))}),
             object(4, octets(address.bytes())), object(5, octets(notice.anchor.mac.octets)),
             object(6, octets(notice.cause))}};
}

}  // namespace savi::mib
