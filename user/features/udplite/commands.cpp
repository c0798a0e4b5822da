// savictl udplite
#include <nlohmann/json.hpp>

#include "api/commands/request.hpp"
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
    request.answer(counters_view(request.feature<UdpLite>().report(), request.model().ports()));
}

void list_endpoints(const api::Request& request) {
    request.answer(endpoints_view(request.feature<UdpLite>().report()));
}

void list_violators(const api::Request& request) {
    Json rows = Json::array();
    for (const auto& sender : request.feature<UdpLite>().senders().worst(request))
        rows.push_back(sender_view(sender, request.model().ports()));
    request.answer(std::move(rows));
}

}  // namespace

std::vector<api::Command> UdpLite::commands() {
    return {{"udplite", "UDP-Lite"},
            {"udplite counters",
             "Show the datagrams of this host, and those on each interface",
             {},
             show_counters},
            {"udplite endpoints", "List the sockets", {}, list_endpoints},
            {"udplite violators",
             "List the senders with the most refused datagrams",
             {Senders::limit_option()},
             list_violators}};
}

}  // namespace savi::udplite
