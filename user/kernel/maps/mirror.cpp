#include "kernel/maps/mirror.hpp"

#include <algorithm>
#include <bit>
#include <deque>

#include "kernel/maps/layout.hpp"
#include "kernel/maps/port_cache.hpp"

namespace savi {
namespace {

EtherType bridge_tags_of(const Binding& row, const Ports& ports) {
    const Port* port = row.key.vlan.is_tagged() ? ports.find(row.key.port) : nullptr;
    return port != nullptr && port->has_service_tags().value_or(false) ? EtherType::service_vlan
                                                                       : EtherType::customer_vlan;
}

bool has_exclusions(const Binding& row, const BindingTable& table) {
    const auto& key = row.key;
    return !key.prefix.is_address() && !table.exclusions_inside({key.port, key.vlan, key.prefix}, 1).empty();
}

/// A prefix that lacks one would let its port use another's address.
bool lacks_exclusions(const Binding& row, const Maps& maps) {
    const auto& key = row.key;
    const auto& refused = maps.refused_exclusions();
    const auto first = refused.lower_bound({key.port, key.vlan, key.prefix});
    return first != refused.end() && first->port == key.port && first->vlan == key.vlan &&
           key.prefix.contains(first->prefix);
}

/// Returns the prefixes that contain a changed exclusion, since their entries say whether they have any.
std::set<BindingKey> write_exclusions(const Effects& effects, const BindingTable& table, const Maps& maps) {
    std::set<BindingKey> outer;
    for (const auto& exclusion : std::set(effects.exclusions.begin(), effects.exclusions.end())) {
        if (table.exclusions().contains(exclusion))
            maps.put_exclusion(exclusion);
        else
            maps.erase_exclusion(exclusion);
        for (const auto length : table.prefix_lengths())
            if (length < exclusion.prefix.length())
                outer.insert({Prefix(exclusion.prefix.address(), length), Method::manual, exclusion.vlan,
                              exclusion.port});
    }
    return outer;
}

void write_row(const Binding& row, const BindingTable& table, const Ports& ports, const Maps& maps,
               const OnMapError& on_error) {
    if (!row.key.prefix.is_address() && lacks_exclusions(row, maps)) {
        maps.erase_binding(row.key);
        return on_error(row, "there is no room for the exceptions inside it");
    }
    if (const auto written = maps.put_binding(row, bridge_tags_of(row, ports), has_exclusions(row, table));
        !written)
        on_error(row, written.error());
}

std::size_t digest_of(savi_binding value) {
    value.used = 0;
    const auto bytes = std::bit_cast<std::array<char, sizeof(value)>>(value);
    return std::hash<std::string_view>()({bytes.data(), bytes.size()});
}

}  // namespace

void mirror(const Effects& effects, const BindingTable& table, const Ports& ports, const Maps& maps,
            const OnMapError& on_error) {
    maps.change_forwarding(effects.forwarding);
    auto changed = map_keys_in(effects.log);
    for (const auto& key : write_exclusions(effects, table, maps))
        if (table.enforced(key) != nullptr) changed.push_back(key);
    // Removals go first, so that a full map has room for what replaces them.
    for (const auto& key : changed)
        if (table.enforced(key) == nullptr) maps.erase_binding(key);
    const Binding* previous = nullptr;
    for (const auto& key : changed) {
        const Binding* row = table.enforced(key);
        if (row == nullptr || row == std::exchange(previous, row)) continue;
        write_row(*row, table, ports, maps, on_error);
    }
    for (const auto& key : effects.probed) maps.expect_answers(key);
    for (const auto& change : effects.clients) maps.put_client(change, table.ports_of(change.identity));
    for (const auto& [request, erased] : effects.requests) {
        if (erased)
            maps.erase_request(request);
        else
            maps.put_request(request);
    }
}

void mirror_table(const BindingTable& table, const Ports& ports, const Maps& maps,
                  const OnMapError& on_error) {
    for (const auto& exclusion : table.exclusions()) maps.put_exclusion(exclusion);
    for (const auto& exclusion : maps.exclusions())
        if (!table.exclusions().contains(exclusion)) maps.erase_exclusion(exclusion);
    std::vector<std::pair<BindingKey, std::size_t>> entries;
    entries.reserve(table.count());
    maps.scan_bindings([&](const BindingKey& key, const savi_binding& value) {
        entries.emplace_back(key, digest_of(value));
    });
    std::ranges::sort(entries);
    const auto erase_if_stale = [&](const BindingKey& key) {
        if (table.enforced(key) == nullptr) maps.erase_binding(key);
    };
    for (const auto& key : maps.port_cache().indexed_prefixes()) erase_if_stale(key);

    std::deque<const Binding*> to_write;
    auto entry = entries.begin();
    table.for_each([&](const Binding& row) {
        if (!table.is_enforced(row)) return;
        for (; entry != entries.end() && entry->first < row.key; ++entry) erase_if_stale(entry->first);
        const auto value = layout::value(row, bridge_tags_of(row, ports), has_exclusions(row, table));
        const bool is_there = entry != entries.end() && entry->first == row.key;
        if (is_there && (entry++)->second == digest_of(value) && !lacks_exclusions(row, maps))
            maps.port_cache().put_binding(row.key, value);
        else
            to_write.push_back(&row);
    });
    for (; entry != entries.end(); ++entry) erase_if_stale(entry->first);
    for (const Binding* row : to_write) write_row(*row, table, ports, maps, on_error);
    maps.port_cache().use_index();
}

}  // namespace savi
