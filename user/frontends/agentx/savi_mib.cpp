#include "frontends/agentx/savi_mib.hpp"

namespace savi::mib {
namespace {

constexpr std::array<SubId, 8> savi_root{1, 3, 6, 1, 2, 1, 4, 40};
constexpr std::array methods{Method::manual, Method::slaac, Method::dhcp, Method::send};

Table system_table(const Service& service) {
    const auto seek = [&service](OidView from) -> std::optional<Row> {
        for (const auto family : families) {
            for (const auto method : methods) {
                const Oid index{inet_type(family), std::to_underlying(method)};
                if (!has_system_row(family, method) || less(index, from)) continue;
                const auto policy = service.model().policy().methods.at(family, method);
                return Row{index, [=](SubId number) -> Value {
                               const auto column = static_cast<SystemColumn>(number);
                               if (column == SystemColumn::name) return octets(to_string(method));
                               if (column == SystemColumn::enable) return policy.enabled ? enable : disable;
                               return Integer{policy.rank};
                           }};
            }
        }
        return std::nullopt;
    };
    return {entry_of(SaviTable::system), 3, 5, seek};
}

const Port* seek_port(const Ports& ports, OidView from) {
    for (auto entry = seek_key(ports.all(), from); entry != ports.all().end(); ++entry)
        if (entry->second.has_anchors()) return &entry->second;
    return nullptr;
}

/// A table with a row for each IP version and port.
template <class Cell>
auto seek_by_port(const Service& service, Cell cell) {
    return [&service, cell](OidView from) -> std::optional<Row> {
        for (const auto family : families) {
            const auto rest = within(from, Oid{inet_type(family)});
            if (const Port* port = rest ? seek_port(service.model().ports(), *rest) : nullptr)
                return Row{{inet_type(family), std::to_underlying(port->index)},
                           [=](SubId column) { return cell(*port, family, column); }};
        }
        return std::nullopt;
    };
}

Table port_table(const Service& service) {
    const auto cell = [&service](const Port& port, Family family, SubId column) -> Value {
        const auto setting = port_columns.at(column - first_port_column);
        const auto value = service.settings().resolve(port).value(setting, family);
        if (setting == PortSetting::max_bindings) return Unsigned32{std::to_underlying(value)};
        return value == SettingValue::on ? enable : disable;
    };
    return {entry_of(SaviTable::port), first_port_column, 8, seek_by_port(service, cell)};
}

Table count_table(const Service& service) {
    const auto cell = [&service](const Port& port, Family family, SubId column) -> Value {
        Count total;
        for (const auto& entry : drop_reasons)
            if (is_savi(entry.reason)) total += service.count({port.index, family, entry.reason});
        return Counter64{column == 3 ? total.packets - total.passed_packets
                                     : total.octets - total.passed_octets};
    };
    return {entry_of(SaviTable::count), 3, 4, seek_by_port(service, cell)};
}

std::optional<Value> binding_cell(const Binding& row, BindingColumn column, const Timing& timing) {
    switch (column) {
        case BindingColumn::mac:
            if (row.service == RowStatus::not_ready) return std::nullopt;
            return octets(row.mac().octets);
        case BindingColumn::state: return Integer{std::to_underlying(row.state)};
        case BindingColumn::lifetime: {
            // Data snooping keeps its own timers, so this is the most that its state can last.
            const auto now = BootClock::now();
            const auto most =
                row.state == State::recovery ? 2 * timing.max_leasequery_delay : 2 * timing.tent_lt;
            return time_left(row.is_pending() && row.expires == never ? now + most : row.expires, now);
        }
        case BindingColumn::creation_time: return date_and_time(to_wall_time(row.created));
        case BindingColumn::row_status: return Integer{std::to_underlying(row.service)};
    }
    return std::nullopt;
}

Table binding_table(const Service& service) {
    const auto seek = [&service](OidView from) -> std::optional<Row> {
        const Binding* row = seek_binding(service.model().table(), from);
        if (row == nullptr) return std::nullopt;
        return Row{binding_index(row->key), [row, &service](SubId column) {
                       return binding_cell(*row, static_cast<BindingColumn>(column),
                                           service.model().policy().timing);
                   }};
    };
    return {entry_of(SaviTable::binding), 5, 9, seek};
}

using IndexBuffer = std::array<SubId, 4 + 16>;

/// A search compares many, so this allocates nothing.
OidView write_index(const BindingKey& key, IndexBuffer& buffer) {
    const auto address = key.prefix.address().bytes();
    buffer = {inet_type(key.prefix.family()), std::to_underlying(key.method), std::to_underlying(key.port),
              static_cast<SubId>(address.size())};
    std::ranges::copy(address, buffer.begin() + 4);
    return OidView(buffer).first(4 + address.size());
}

BindingTable::IsBefore is_before(OidView index) {
    return [index](const BindingKey& key) {
        IndexBuffer buffer;
        return key.prefix.is_address() && less(write_index(key, buffer), index);
    };
}

/// The bindings are ordered by method before port, so the next filtering row is the least of each method's
/// next.
std::optional<Row> seek_filter(const BindingTable& table, Family family, OidView from) {
    std::optional<Row> best;
    for (const auto method : methods_by_precedence) {
        const Oid run{inet_type(family), std::to_underlying(method)};
        const auto start = join(run, Oid(from.begin(), from.end()));
        const Binding* row = table.first_in_force_from(is_before(start));
        if (row == nullptr || !row->key.prefix.is_address() || !starts_with(binding_index(row->key), run))
            continue;
        auto index = binding_index(row->key);
        index.erase(index.begin() + 1);
        if (!best || less(index, best->index))
            best = Row{index, [row](SubId) { return octets(row->mac().octets); }};
    }
    return best;
}

Table filtering_table(const Service& service) {
    const auto seek = [&service](OidView from) -> std::optional<Row> {
        for (const auto family : families)
            if (const auto rest = within(from, Oid{inet_type(family)}))
                if (auto row = seek_filter(service.model().table(), family, *rest)) return row;
        return std::nullopt;
    };
    return {entry_of(SaviTable::filtering), 4, 4, seek};
}

}  // namespace

Oid entry_of(SaviTable table) {
    return join(savi_root, {1, std::to_underlying(table), 1});
}

bool has_system_row(Family family, Method method) {
    return family == Family::ipv6 || is_available(family, method);
}

Oid binding_index(const BindingKey& key) {
    IndexBuffer buffer;
    const auto index = write_index(key, buffer);
    return {index.begin(), index.end()};
}

const Binding* seek_binding(const BindingTable& table, OidView from) {
    const Binding* row = table.first_from(is_before(from));
    return row != nullptr && row->key.prefix.is_address() ? row : nullptr;
}

Module savi_mib(const Service& service) {
    return {"SAVI-MIB",
            Oid(savi_root.begin(), savi_root.end()),
            {system_table(service), port_table(service), binding_table(service), filtering_table(service),
             count_table(service)}};
}

}  // namespace savi::mib
