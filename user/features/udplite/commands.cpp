// savictl udplite
#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "api/request.hpp"
#include "features/udplite/feature.hpp"
#include "util/text.hpp"

namespace savi::udplite {
namespace {

Json address_view(const std::optional<IpAddress>& address) {
    return address ? Json(to_string(*address)) : Json(nullptr);
}

Json counters_view(const Report& report, const Ports& ports) {
    const auto& host = report.host;
    Json interfaces = Json::array();
    for (const auto& [key, tally] : report.tallies)
        if (const Port* port = ports.find(key.first))
            interfaces.push_back({{"interface", printable(port->name)},
                                  {"scope", to_string(key.second)},
                                  {"full", tally.full},
                                  {"partial", tally.partial},
                                  {"bad_coverage", tally.bad_coverage},
                                  {"bad_checksum", tally.bad_checksum},
                                  {"low_coverage", tally.low_coverage}});
    return {{"watching", report.watching},
            {"kernel_support", report.kernel_support},
            {"host",
             {{"in_datagrams", host.in_datagrams},
              {"in_partial", host.in_partial},
              {"no_ports", host.no_ports},
              {"in_errors", host.in_errors},
              {"in_bad_checksum", host.in_bad_checksum},
              {"in_bad_coverage", host.in_bad_coverage},
              {"out_datagrams", host.out_datagrams},
              {"out_partial", host.out_partial}}},
            {"interfaces", interfaces}};
}

Json endpoints_view(const Report& report) {
    Json rows = Json::array();
    for (const auto& socket : report.endpoints)
        rows.push_back({{"local_address", address_view(socket.local)},
                        {"local_port", std::to_underlying(socket.local_port)},
                        {"remote_address", address_view(socket.remote)},
                        {"remote_port", std::to_underlying(socket.remote_port)},
                        {"instance", std::to_underlying(socket.inode)},
                        {"process", std::to_underlying(socket.process)},
                        {"min_coverage", std::to_underlying(socket.min_coverage)},
                        {"violations", socket.violations}});
    return rows;
}

void show_counters(const api::Request& request) {
    request.answer(counters_view(request.feature<UdpLite>().report(), request.engine().ports()));
}

void list_endpoints(const api::Request& request) {
    request.answer(endpoints_view(request.feature<UdpLite>().report()));
}

std::string socket_address(const Json& address, const Json& port) {
    const auto host = api::text(address, "*");
    return (host.contains(':') ? "[" + host + "]" : host) + ":" + (port == 0 ? "*" : api::text(port));
}

api::Listing endpoint_listing() {
    const auto cells = [](const Json& row) -> api::Cells {
        return {socket_address(row.at("local_address"), row.at("local_port")),
                socket_address(row.at("remote_address"), row.at("remote_port")), api::text(row.at("process")),
                row.at("min_coverage") == 0 ? "full" : api::text(row.at("min_coverage")),
                api::text(row.at("violations"))};
    };
    return {{"LOCAL", "REMOTE", "PROCESS", "MIN COVERAGE", "VIOLATIONS"}, cells, "No UDP-Lite sockets."};
}

void print_counters(const Json& counters) {
    if (counters.at("watching") != true)
        return fmt::print("No interface is watched: set udplite.interfaces.\n");
    if (counters.at("kernel_support") != true)
        fmt::print("This kernel has no UDP-Lite, so nothing is delivered.\n");
    std::vector<api::Cells> rows;
    for (const auto& [name, count] : counters.at("host").items())
        rows.push_back({printable(name), api::text(count)});
    api::print_table({"THIS HOST", "DATAGRAMS"}, rows);
    fmt::print("\n");
    const auto cells = [](const Json& row) {
        return api::fields(
            row, {"interface", "scope", "full", "partial", "bad_coverage", "bad_checksum", "low_coverage"});
    };
    api::print_rows(
        {{"INTERFACE", "SCOPE", "FULL", "PARTIAL", "BAD COVERAGE", "BAD CHECKSUM", "LOW COVERAGE"},
         cells,
         "No datagram has been seen."},
        counters.at("interfaces"));
}

}  // namespace

std::vector<api::Command> UdpLite::commands() {
    return {{.name = "udplite", .help = "UDP-Lite"},
            {.name = "udplite counters",
             .help = "Show the datagrams of this host, and those on each interface",
             .serve = show_counters,
             .print = print_counters},
            {.name = "udplite endpoints",
             .help = "List the sockets",
             .serve = list_endpoints,
             .listing = endpoint_listing()}};
}

}  // namespace savi::udplite
