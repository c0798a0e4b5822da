#include "agentx/linux_mib.hpp"

#include "agentx/savi_mib.hpp"
#include "net/text.hpp"

namespace savi::mib {
namespace {

/// The build reads the last arc from mibs/SAVI-LINUX-MIB.
constexpr std::array<SubId, 10> root{1, 3, 6, 1, 4, 1, 8072, 9999, 9999, SAVI_LINUX_MIB_ARC};

enum class Group : std::uint8_t { drops = 1, prefixes, losses, event };

Oid oid_of(Group group, const Oid& rest) {
    return join(join(root, {1, std::to_underlying(group)}), rest);
}

std::optional<Row> seek_drops_of(const Service& service, IfIndex port, OidView from) {
    for (const auto family :
         {std::optional<Family>(), std::optional(Family::ipv4), std::optional(Family::ipv6)}) {
        for (const auto& entry : drop_reasons) {
            // Nothing else can be held against a frame of no IP version.
            if (!family && entry.reason != DropReason::too_deep && entry.reason != DropReason::malformed)
                continue;
            const Oid index{std::to_underlying(port), family ? inet_type(*family) : 0,
                            std::to_underlying(entry.reason)};
            if (less(index, from)) continue;
            return Row{index, [&service, key = CounterKey{port, family, entry.reason}](SubId column) {
                           const auto count = service.count(key);
                           return Counter64{column == 4 ? count.packets : count.octets};
                       }};
        }
    }
    return std::nullopt;
}

Table drop_table(const Service& service) {
    const auto seek = [&service](OidView from) -> std::optional<Row> {
        const auto& ports = service.engine().ports();
        for (const Port* port = seek_port(ports, from.first(std::min<std::size_t>(from.size(), 1)));
             port != nullptr; port = seek_port(ports, Oid{std::to_underlying(port->index), 0}))
            if (auto row = seek_drops_of(service, port->index, from)) return row;
        return std::nullopt;
    };
    return {oid_of(Group::drops, {1}), 4, 5, seek};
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
                                       &Losses::refused_port_full, &Losses::refused_table_full};
    return scalars(oid_of(Group::losses, {}), fields.size(),
                   [&service](SubId object) { return Counter64{service.losses().*fields.at(object - 1)}; });
}

}  // namespace

Module linux_mib(const Service& service) {
    return {"SAVI-LINUX-MIB",
            Oid(root.begin(), root.end()),
            {drop_table(service), prefix_table(service), loss_counters(service)}};
}

Notification notification_of(const Notice& notice, std::string_view port_name) {
    const auto object = [](SubId number, Value value) {
        return Variable{oid_of(Group::event, {number, 0}), std::move(value)};
    };
    const auto& address = notice.prefix.address();
    return {join(root, {0, std::to_underlying(notice.trouble)}),
            {object(1, Integer{static_cast<std::int32_t>(notice.anchor.port)}),
             object(2, octets(printable(port_name))),
             object(3, Integer{static_cast<std::int32_t>(inet_type(address.family()))}),
             object(4, octets(address.bytes())), object(5, octets(notice.anchor.mac.octets)),
             object(6, octets(notice.cause))}};
}

}  // namespace savi::mib
