// UDPLITE-MIB (RFC 5097), and what SAVI-LINUX-MIB adds to it.
#include <algorithm>

#include "features/udplite/feature.hpp"

namespace savi::mib {
namespace {

constexpr std::array<SubId, 7> udplite_root{1, 3, 6, 1, 2, 1, 170};

enum class Scalar : std::uint8_t {
    in = 1,
    in_partial,
    no_ports,
    in_errors,
    in_bad_checksum,
    out,
    out_partial,
    discontinuity = 9
};
enum class EndpointColumn : std::uint8_t { process = 8, min_coverage, violations };

std::optional<Value> scalar(const udplite::Report& report, Scalar object) {
    if (!report.watching) return std::nullopt;
    switch (object) {
        case Scalar::in: return Counter64{report.host.in_datagrams};
        case Scalar::in_partial: return Counter64{report.host.in_partial};
        case Scalar::no_ports: return low_half(report.host.no_ports);
        case Scalar::in_errors: return low_half(report.host.in_errors);
        case Scalar::in_bad_checksum: return low_half(report.host.in_bad_checksum);
        case Scalar::out: return Counter64{report.host.out_datagrams};
        case Scalar::out_partial: return Counter64{report.host.out_partial};
        case Scalar::discontinuity: break;
    }
    return TimeStamp{report.discontinuity};
}

Oid end_index(const std::optional<IpAddress>& address, PortNumber port) {
    const auto typed = address ? join(Oid{inet_type(address->family())}, address_index(*address)) : Oid{0, 0};
    return join(typed, {std::to_underlying(port)});
}

/// The inode is the instance: it tells sockets on one port apart, and lasts as long as the socket.
Oid index_of(const udplite::Endpoint& socket) {
    return join(
        join(end_index(socket.local, socket.local_port), end_index(socket.remote, socket.remote_port)),
        {std::max(static_cast<SubId>(socket.inode), SubId{1})});
}

Value endpoint_cell(const udplite::Endpoint& socket, SubId number) {
    const auto column = static_cast<EndpointColumn>(number);
    if (column == EndpointColumn::process) return Unsigned32{std::to_underlying(socket.process)};
    if (column == EndpointColumn::min_coverage) return Unsigned32{std::to_underlying(socket.min_coverage)};
    return low_half(socket.violations);
}

template <class Cell>
auto seek_endpoint(udplite::UdpLite& feature, Cell cell) {
    return [&feature, cell](OidView from) -> std::optional<Row> {
        const auto& endpoints = feature.report().endpoints;
        const auto found = std::ranges::partition_point(
            endpoints, [&](const auto& socket) { return less(index_of(socket), from); });
        if (found == endpoints.end()) return std::nullopt;
        return Row{index_of(*found), std::bind_front(cell, *found)};
    };
}

std::optional<Row> seek_traffic(udplite::UdpLite& feature, const Port& port, OidView from) {
    static constexpr std::array columns{&udplite::Tally::full, &udplite::Tally::partial,
                                        &udplite::Tally::bad_coverage, &udplite::Tally::bad_checksum,
                                        &udplite::Tally::low_coverage};
    for (const auto scope : udplite::interface_scopes) {
        const Oid index{std::to_underlying(port.index), std::to_underlying(scope) + 1U};
        if (!port.policy.checks.udplite || less(index, from)) continue;
        const auto& tallies = feature.report().tallies;
        const auto tally =
            tallies.contains({port.index, scope}) ? tallies.at({port.index, scope}) : udplite::Tally{};
        return Row{index, [tally](SubId column) { return Counter64{tally.*columns.at(column - 3)}; }};
    }
    return std::nullopt;
}

}  // namespace
}  // namespace savi::mib

namespace savi::udplite {

mib::Module UdpLite::standard_mib() {
    using namespace mib;
    const auto read = [this](SubId object) { return scalar(report(), static_cast<Scalar>(object)); };
    return {"UDPLITE-MIB",
            Oid(udplite_root.begin(), udplite_root.end()),
            {scalars(join(udplite_root, {1}), 1, 7, read),
             {join(udplite_root, {1, 8, 1}), 8, 10, seek_endpoint(*this, endpoint_cell)},
             scalars(join(udplite_root, {1}), 9, 9, read)}};
}

std::vector<mib::Table> UdpLite::own_tables() {
    using namespace mib;
    constexpr SubId counters = 5;
    constexpr SubId endpoints = 6;
    constexpr SubId traffic = 7;
    static constexpr std::array fields{&HostCounts::no_ports, &HostCounts::in_all_errors,
                                       &HostCounts::in_bad_coverage, &HostCounts::in_damaged};
    const auto read = [this](SubId object) -> std::optional<Value> {
        const auto& latest = report();
        if (!latest.watching) return std::nullopt;
        return Counter64{latest.host.*fields.at(object - 1)};
    };
    const auto violations = [](const Endpoint& socket, SubId) { return Counter64{socket.violations}; };
    return {
        scalars({counters}, 1, fields.size(), read),
        {{endpoints, 1}, 1, 1, seek_endpoint(*this, violations)},
        {{traffic, 1},
         3,
         7,
         seek_by_interface(service_.model().ports().all(), std::bind_front(seek_traffic, std::ref(*this)))}};
}

}  // namespace savi::udplite
