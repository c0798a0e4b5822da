// The tables of SAVI-LINUX-MIB that have rows for each port.
#include <fmt/ranges.h>

#include <memory>

#include "api/status/views.hpp"
#include "frontends/agentx/linux_oids.hpp"
#include "util/recent.hpp"

namespace savi::mib {
namespace {

using Counts = std::map<CounterKey, Count>;

struct PortStates {
    Recent<Counts> counts;
    Recent<std::set<IfIndex>> cut_off;
};

Counts::const_iterator first_of(const Counts& counts, IfIndex port) {
    return counts.lower_bound({port, std::nullopt, DropReason{}});
}

/// Only what has occurred has a row.
Table drop_table(const Service& service, const std::shared_ptr<PortStates>& states) {
    const auto seek = [&service, states](OidView from) -> std::optional<Row> {
        const auto& counts = states->counts.get();
        for (auto entry = first_of(counts, IfIndex{from.empty() ? 0 : from[0]}); entry != counts.end();
             ++entry) {
            const auto& [key, count] = *entry;
            const std::array<SubId, 3> index{std::to_underlying(key.port),
                                             key.family ? inet_type(*key.family) : 0,
                                             std::to_underlying(key.reason)};
            if (count.packets == 0 || less(index, from) || service.model().ports().find(key.port) == nullptr)
                continue;
            return Row{{index.begin(), index.end()}, [row = count](SubId column) {
                           constexpr std::array columns{&Count::packets, &Count::octets,
                                                        &Count::passed_packets, &Count::passed_octets};
                           return Counter64{row.*columns.at(column - 4)};
                       }};
        }
        return std::nullopt;
    };
    return {oid_of(LinuxGroup::drops, {1}), 4, 7, seek};
}

enum class PortColumn : std::uint8_t {
    guest_id = 2,
    guest_name,
    macs,
    mode,
    discontinuity,
    name,
    refused,
    cut_off,
    binding_use,
    profile,
    forwarding,
    router_advertisements,
    dhcp_relay,
    first_come,
    block_ipv4,
    block_ipv6,
    quarantine
};

/// In percent, of the IP version that is nearer to its limit.
std::size_t binding_use(const Model& model, const Port& port) {
    std::size_t most = 0;
    for (const auto family : families)
        if (const auto limit = port.policy[family].max_bindings; limit != 0)
            most = std::max(most, 100 * model.table().highest_count(port, family) / limit);
    return most;
}

Value port_cell(const Model& model, PortStates& states, const Port& port, PortColumn column) {
    switch (column) {
        case PortColumn::guest_id: return text_value(api::guest_of(model, port).id);
        case PortColumn::guest_name: return text_value(api::guest_of(model, port).shown());
        case PortColumn::macs: return gauge_value(model.macs().tally(port.index).all);
        case PortColumn::mode: return Integer{port.is_monitored() ? 2 : 1};
        case PortColumn::discontinuity: return TimeStamp{model.new_ports().known_since(port.index)};
        case PortColumn::name: return text_value(port.name);
        case PortColumn::cut_off: return truth_value(states.cut_off.get().contains(port.index));
        case PortColumn::binding_use: return gauge_value(binding_use(model, port));
        case PortColumn::profile: return text_value(fmt::to_string(fmt::join(port.policy.profiles, " ")));
        case PortColumn::forwarding: return truth_value(port.policy.forwarding);
        case PortColumn::router_advertisements:
            return Integer{std::to_underlying(port.policy.router_advertisements) + 1};
        case PortColumn::dhcp_relay: return truth_value(port.policy.dhcp_relay);
        case PortColumn::first_come: return truth_value(port.policy.first_come);
        case PortColumn::block_ipv4: return truth_value(port.policy.block_ipv4);
        case PortColumn::block_ipv6: return truth_value(port.policy.block_ipv6);
        case PortColumn::quarantine: return truth_value(port.policy.quarantine);
        case PortColumn::refused: break;
    }
    const auto& counts = states.counts.get();
    Count total;
    for (auto entry = first_of(counts, port.index); entry != counts.end() && entry->first.port == port.index;
         ++entry)
        total += entry->second;
    return Counter64{total.packets};
}

Table port_table(const Service& service, const std::shared_ptr<PortStates>& states) {
    const auto seek = [&model = service.model(), states](OidView from) -> std::optional<Row> {
        const auto& ports = model.ports().all();
        auto entry = seek_key(ports, from);
        while (entry != ports.end() && !entry->second.has_anchors() && !entry->second.is_checked()) ++entry;
        if (entry == ports.end()) return std::nullopt;
        return Row{{std::to_underlying(entry->first)}, [&model, states, &port = entry->second](SubId column) {
                       return port_cell(model, *states, port, static_cast<PortColumn>(column));
                   }};
    };
    return {oid_of(LinuxGroup::ports, {1}), 2, std::to_underlying(PortColumn::quarantine), seek};
}

}  // namespace

std::vector<Table> drop_and_port_tables(const Service& service) {
    const auto states = std::make_shared<PortStates>(PortStates{
        Recent<Counts>([&service] { return service.counts(); }), Recent<std::set<IfIndex>>([&service] {
            return service.model().cut_off_ports().ports(BootClock::now());
        })});
    return {drop_table(service, states), port_table(service, states)};
}

}  // namespace savi::mib
