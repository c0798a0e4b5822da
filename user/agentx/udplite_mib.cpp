#include <algorithm>

#include "agentx/protocol_mibs.hpp"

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

}  // namespace

std::function<std::optional<Row>(OidView)> seek_endpoint(const Service& service, EndpointCell cell) {
    return [&service, cell = std::move(cell)](OidView from) -> std::optional<Row> {
        const auto& endpoints = service.udplite().endpoints;
        const auto found = std::ranges::partition_point(
            endpoints, [&](const auto& socket) { return less(index_of(socket), from); });
        if (found == endpoints.end()) return std::nullopt;
        return Row{index_of(*found), std::bind_front(cell, *found)};
    };
}

Module udplite_mib(const Service& service) {
    const auto read = [&service](SubId object) {
        return scalar(service.udplite(), static_cast<Scalar>(object));
    };
    return {"UDPLITE-MIB",
            Oid(udplite_root.begin(), udplite_root.end()),
            {scalars(join(udplite_root, {1}), 1, 7, read),
             {join(udplite_root, {1, 8, 1}), 8, 10, seek_endpoint(service, endpoint_cell)},
             scalars(join(udplite_root, {1}), 9, 9, read)}};
}

}  // namespace savi::mib
