// The views of MAP-E, UDP-Lite and ForCES.
#include <nlohmann/json.hpp>

#include "control/views.hpp"
#include "net/text.hpp"

namespace savi::control {
namespace {

Json seconds_since(std::optional<Time> time) {
    if (!time) return nullptr;
    return std::chrono::duration_cast<std::chrono::seconds>(BootClock::now() - *time).count();
}

Json address_view(const std::optional<IpAddress>& address) {
    return address ? Json(to_string(*address)) : Json(nullptr);
}

}  // namespace

Json rule_view(const Port& port, const map_e::Domain& domain, const map_e::Rule& rule) {
    Json relays = Json::array();
    for (const auto& relay : domain.relays) relays.push_back(to_string(relay));
    const bool own_psid = rule.ports.length != 0 && rule.ea_psid_length() == 0;
    return {{"interface", printable(port.name)},
            {"role", to_string(domain.role)},
            {"id", std::to_underlying(rule.id)},
            {"ipv6_prefix", to_string(rule.ipv6_prefix)},
            {"ipv4_prefix", to_string(rule.ipv4_prefix)},
            {"ea_length", rule.ea_length},
            {"psid_offset", rule.ports.offset},
            {"psid_length", rule.ports.length},
            {"psid", own_psid ? Json(std::to_underlying(rule.ports.psid)) : Json(nullptr)},
            {"type", to_string(rule.type)},
            {"interface_id", to_string(rule.interface_id)},
            {"br_address", relays},
            {"origin", rule.learned ? "dhcp" : "config"}};
}

Json map_e_counters_view(const Service& service) {
    Json rows = Json::array();
    for (const auto& [index, domain] : service.map_e()) {
        Json reasons = Json::object();
        PerFamily<std::uint64_t> invalid;
        for (const auto& each : drop_reasons) {
            if (!is_map_e(each.reason)) continue;
            const auto packets = service.count({index, Family::ipv6, each.reason}).packets;
            reasons[std::string(each.name)] = packets;
            (is_invalid_ipv6(each.reason) ? invalid.ipv6 : invalid.ipv4) += packets;
        }
        rows.push_back({{"interface", printable(service.engine().ports().all().at(index).name)},
                        {"role", to_string(domain->role)},
                        {"invalid_v4", invalid.ipv4},
                        {"invalid_v6", invalid.ipv6},
                        {"reasons", reasons}});
    }
    return rows;
}

Json udplite_counters_view(const Service& service) {
    const auto& report = service.udplite();
    const auto& host = report.host;
    Json interfaces = Json::array();
    for (const auto& [key, tally] : report.tallies)
        if (const Port* port = service.engine().ports().find(key.first))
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

Json udplite_endpoints_view(const Service& service) {
    Json rows = Json::array();
    for (const auto& socket : service.udplite().endpoints)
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

Json forces_view(const Service& service) {
    Json rows = Json::array();
    for (const auto& [ids, entry] : service.forces().associations()) {
        const auto& association = entry.value;
        rows.push_back({{"ce", to_string(ids.ce)},
                        {"fe", to_string(ids.fe)},
                        {"version", std::to_underlying(association.version)},
                        {"up_for", seconds_since(association.up)},
                        {"discontinuity_ago", seconds_since(association.discontinuity)},
                        {"silent_for", seconds_since(association.last_message)},
                        {"heartbeats_sent", association.heartbeats_sent},
                        {"heartbeats_received", association.heartbeats_received},
                        {"operational_sent", association.operational_sent},
                        {"operational_received", association.operational_received}});
    }
    return rows;
}

}  // namespace savi::control
