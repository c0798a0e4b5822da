// How savictl shows the answers to the commands of MAP-E, UDP-Lite and ForCES.
#include <fmt/core.h>

#include <nlohmann/json.hpp>
#include <utility>

#include "printers.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

std::string reasons_that_occurred(const Json& counts) {
    Json reasons = Json::array();
    for (const auto& [name, count] : counts.items())
        if (count != 0) reasons.push_back(text(count) + " " + name);
    return joined(reasons, ", ", "-");
}

void print_map_e_calculation(const Json& answer) {
    const auto line = [](std::string_view name, const std::string& value) {
        fmt::print("{:17}{}\n", name, value);
    };
    const auto count = [&](const char* key) { return answer.at(key).get<unsigned>(); };
    line("end-user prefix", answer.at("end_user_prefix"));
    line("CE address", answer.at("ce_address"));
    line("IPv4", answer.at("ipv4"));
    if (answer.at("psid").is_null()) return line("ports", "all: the address is not shared");
    line("PSID", fmt::format("{0:#x} ({0}), {1} bits at offset {2}", count("psid"), count("psid_length"),
                             count("psid_offset")));
    const auto& ranges = answer.at("port_ranges");
    line("ports", fmt::format("{} in {} ranges", count("ports"), ranges.size()));
    std::string text;
    for (std::size_t i = 0; i < ranges.size(); ++i) {
        text += fmt::format("{}{}-{}", text.empty() ? "" : " ", ranges[i][0].get<unsigned>(),
                            ranges[i][1].get<unsigned>());
        if (i % 7 == 6 || i + 1 == ranges.size()) line("", std::exchange(text, {}));
    }
}

std::string socket_address(const Json& row, const std::string& end) {
    const auto host = text(row.at(end + "_address"), "*");
    const auto& port = row.at(end + "_port");
    return (host.contains(':') ? "[" + host + "]" : host) + ":" + (port == 0 ? "*" : text(port));
}

void print_udplite_counters(const Json& counters) {
    if (counters.at("watching") != true)
        return fmt::print("No interface is watched: set udplite.interfaces.\n");
    if (counters.at("kernel_support") != true)
        fmt::print("This kernel has no UDP-Lite, so nothing is delivered.\n");
    std::vector<Cells> rows;
    for (const auto& [name, count] : counters.at("host").items())
        rows.push_back({printable(name), text(count)});
    print_table({"THIS HOST", "DATAGRAMS"}, rows);
    fmt::print("\n");
    const Listing interfaces{{{"INTERFACE", "interface"},
                              {"SCOPE", "scope"},
                              {"FULL", "full"},
                              {"PARTIAL", "partial"},
                              {"BAD COVERAGE", "bad_coverage"},
                              {"BAD CHECKSUM", "bad_checksum"},
                              {"LOW COVERAGE", "low_coverage"}},
                             "No datagram has been seen."};
    interfaces.print(counters.at("interfaces"));
}

}  // namespace

Printers feature_printers() {
    return {{"map-e rules", Listing{{{"INTERFACE", "interface"},
                                     {"ID", "id"},
                                     {"IPV6 PREFIX", "ipv6_prefix"},
                                     {"IPV4 PREFIX", "ipv4_prefix"},
                                     {"EA", "ea_length"},
                                     {"OFFSET", "psid_offset"},
                                     {"PSID BITS", "psid_length"},
                                     {"PSID", "psid"},
                                     {"TYPE", "type"},
                                     {"FROM", "origin"}},
                                    "No rules."}},
            {"map-e counters", Listing{{{"INTERFACE", "interface"},
                                        {"ROLE", "role"},
                                        {"INVALID IPV4", "invalid_v4"},
                                        {"INVALID IPV6", "invalid_v6"},
                                        {"REASONS", "reasons", reasons_that_occurred}},
                                       "No interface has MAP-E."}},
            {"map-e violators", Listing{{{"INTERFACE", "interface"},
                                         {"PREFIX", "prefix"},
                                         {"RULE", "rule"},
                                         {"IPV4", "ipv4"},
                                         {"PSID", "psid",
                                          [](const Json& psid) {
                                              return psid.is_null()
                                                         ? "-"
                                                         : fmt::format("{:#x}", psid.get<unsigned>());
                                          }},
                                         {"PACKETS", "packets"},
                                         {"LAST REASON", "last_reason"},
                                         {"LAST SEEN", "last_seen", local_time}},
                                        "No packet has been refused."}},
            {"map-e calc", print_map_e_calculation},
            {"udplite counters", print_udplite_counters},
            {"udplite violators", Listing{{{"INTERFACE", "interface"},
                                           {"SOURCE", "source"},
                                           {"PACKETS", "packets"},
                                           {"LAST REASON", "last_reason"},
                                           {"LAST SEEN", "last_seen", local_time}},
                                          "No datagram has been refused."}},
            {"udplite endpoints",
             Listing{{{"LOCAL", whole_row, [](const Json& row) { return socket_address(row, "local"); }},
                      {"REMOTE", whole_row, [](const Json& row) { return socket_address(row, "remote"); }},
                      {"PROCESS", "process"},
                      {"MIN COVERAGE", "min_coverage",
                       [](const Json& least) { return least == 0 ? "full" : text(least); }},
                      {"VIOLATIONS", "violations"}},
                     "No UDP-Lite sockets."}},
            {"forces associations",
             Listing{{{"CE", "ce"},
                      {"FE", "fe"},
                      {"VERSION", "version"},
                      {"HB SENT", "heartbeats_sent"},
                      {"HB RECEIVED", "heartbeats_received"},
                      {"OPER SENT", "operational_sent"},
                      {"OPER RECEIVED", "operational_received"},
                      {"UP FOR", "up_for",
                       [](const Json& up) { return up.is_null() ? "(adopted)" : seconds_text(up); }}},
                     "No associations."}}};
}

}  // namespace savi::cli
