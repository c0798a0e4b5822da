#include "printers.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "config/port_setting.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

std::string attributes(const Json& family) {
    Json set = Json::array();
    for (const auto& [name, value] : family.items())
        if (value == true) set.push_back(name);
    return joined(set, ",", "none");
}

void print_warnings(const Json& answer) {
    for (const auto& warning : answer.at("warnings")) print_problem("warning: ", warning.get<std::string>());
}

std::string checks_of(const Json& port) {
    const auto ipv4 = attributes(port.at("ipv4"));
    const auto ipv6 = attributes(port.at("ipv6"));
    const auto note = text(port.at("note"));
    auto shown = ipv4 == ipv6 ? ipv4 : "ipv4: " + ipv4 + " ipv6: " + ipv6;
    for (const char* name : {"quarantine", "block_ipv4", "block_ipv6", "forwarding", "dhcp_relay"})
        if (port.at(name) == true) shown += std::string(",") + name;
    if (port.at("router_advertisements") != "none")
        shown += ",router_advertisements=" + text(port.at("router_advertisements"));
    if (!port.at("profiles").empty()) shown += ",profile=" + joined(port.at("profiles"), "+", "");
    if (port.at("checks").at(0) != "savi") shown.clear();
    for (const auto& check : port.at("checks"))
        if (check != "savi") shown += (shown.empty() ? "" : ",") + text(check);
    return shown + (note.empty() ? "" : "  (" + note + ")");
}

std::string bridge_or_role(const Json& port) {
    return port.at("role") == "member" ? text(port.at("link")) : "(" + text(port.at("role")) + ")";
}

std::string binding_count(const Json& family) {
    return text(family.at("bindings"));
}

std::string of_each(const Json& nics, const char* key) {
    Json values = Json::array();
    for (const auto& nic : nics)
        for (const auto& value : nic.at(key)) values.push_back(value);
    return joined(values, ",", "-");
}

Listing binding_listing() {
    return {{{"ADDRESS", "address"},
             {"PORT", "port"},
             {"GUEST", "guest"},
             {"MAC", "macs", [](const Json& macs) { return joined(macs, ",", "any"); }},
             {"LINK", whole_row, link_of},
             {"METHOD", "method"},
             {"STATE", "state"},
             {"LIFETIME", "lifetime", seconds_text}},
            "No bindings."};
}

Listing cluster_binding_listing() {
    auto columns = binding_listing().columns;
    columns.insert(columns.begin() + 1, Column{"HOST", "host"});
    return {columns, "No host has such a binding."};
}

std::string connection_of(const Json& cluster) {
    if (cluster.at("connected") != true) return text(cluster.at("host")) + ", not connected";
    return fmt::format("{}, connected to {}", text(cluster.at("host")), text(cluster.at("endpoint")));
}

std::string trial_text(const Json& trial) {
    return fmt::format("{} returns to monitor mode in {}, unless 'savictl enforce{}' confirms the trial",
                       trial.at("guest").is_null() ? "the host" : "the guest " + text(trial.at("guest")),
                       seconds_text(trial.at("seconds_left")), trial.at("guest").is_null() ? "" : " --guest");
}

void print_status(const Json& status) {
    const auto line = [](std::string_view name, const std::string& value) {
        fmt::print("{:10}{}\n", name, value);
    };
    line("savid", fmt::format("{}, up {}, mode {}", text(status.at("version")),
                              seconds_text(status.at("uptime")), mode_of(status)));
    if (status.at("mode") != status.at("file_mode"))
        line("mode", fmt::format("{} by savictl, but {} in the file", text(status.at("mode")),
                                 text(status.at("file_mode"))));
    for (const auto& trial : status.at("trials")) line("trial", trial_text(trial));
    line("bridges", joined(status.at("bridges"), ", ", "none"));
    line("ports", text(status.at("ports")));
    if (status.at("guests") != 0) line("guests", text(status.at("guests")));
    for (const auto& [name, state] : status.at("managers").items()) line(printable(name), text(state));
    if (!status.at("cluster").is_null()) line("cluster", connection_of(status.at("cluster")));
    const auto& absent = status.at("bindings_of_absent_ports");
    line("bindings", text(status.at("bindings")) + " of " + text(status.at("capacity")) +
                         (absent == 0 ? "" : fmt::format(" ({} for absent ports and guests)", text(absent))));
    line("dropped", text(status.at("dropped")) + " packets");
    if (const auto& rows = status.at("audit_rows"); rows != 0)
        line("audit", fmt::format("{} row{} of what is refused: see 'savictl audit'", text(rows),
                                  rows == 1 ? "" : "s"));
    line("snmp", text(status.at("snmp")));
    line("database", text(status.at("store")));
    for (const auto& [name, count] : status.at("lost").items())
        if (count != 0) line("lost", text(count) + " " + printable(name));
    for (const auto& warning : status.at("warnings")) line("warning", text(warning));
    for (const auto& fault : status.at("faults")) line("FAULT", text(fault));
}

void print_guest(const Json& guest) {
    if (guest.is_null()) return;
    fmt::print("Guest {}{}\n", text(guest.at("id")),
               guest.at("name").is_null() ? "" : " (" + text(guest.at("name")) + ")");
    std::vector<Cells> rows;
    for (const auto& nic : guest.at("nics"))
        rows.push_back({text(nic.at("mac")), text(nic.at("port")), link_of(nic), text(nic.at("state")),
                        joined(nic.at("addresses"), ",", "-")});
    print_table({"MAC", "PORT", "LINK", "STATE", "ADDRESSES"}, rows);
    if (const auto policy = guest.value("policy", Json::array()); !policy.empty()) {
        rows.clear();
        for (const auto& row : policy)
            rows.push_back(
                {(row.at("family").is_null() ? "" : text(row.at("family")) + ".") + text(row.at("setting")),
                 text(row.at("value")), text(row.at("port")), text(row.at("source"))});
        fmt::print("\n");
        print_table({"SETTING", "VALUE", "PORT", "FROM"}, rows);
    }
    if (!guest.contains("bindings")) return;
    fmt::print("\n");
    binding_listing().print(guest.at("bindings"));
}

void print_port(const Json& port) {
    if (port.is_null()) return fmt::print("The settings of the absent port are forgotten.\n");
    if (port.contains("nics")) return print_guest(port);
    std::vector<Cells> rows;
    for (const auto& info : port_settings) {
        const std::string name(info.name);
        Cells row{name};
        Json sources = Json::array();
        for (const char* family : {"ipv4", "ipv6"}) {
            const auto pick = [&](const Json& from) {
                return text((info.per_family ? from.at(family) : from).at(name));
            };
            row.push_back(pick(port) + " (" + pick(port.at("origin")) + ")");
            if (pick(port.at("origin")) != "default" &&
                (sources.empty() || sources.front() != pick(port.at("source"))))
                sources.push_back(pick(port.at("source")));
        }
        row.push_back(joined(sources, "; ", "-"));
        rows.push_back(std::move(row));
    }
    print_table({text(port.at("name")), "IPV4", "IPV6", "FROM"}, rows);
}

void print_cluster(const Json& cluster) {
    fmt::print("This host is {}.\n", connection_of(cluster));
    if (cluster.at("connected") != true)
        return fmt::print("{}\nIt filters and learns as it does alone, and {} claims wait.\n",
                          text(cluster.at("cause")), text(cluster.at("behind")));
    fmt::print("\n");
    Listing{{{"HOST", "host"},
             {"STATE", "state"},
             {"VERSION", "version"},
             {"BEHIND", "behind"},
             {"THROTTLED", "throttled"}}}
        .print(cluster.at("hosts"));
    if (const auto& conflicts = cluster.at("conflicts"); !conflicts.empty()) {
        fmt::print("\n");
        Listing{{{"CONFLICT AT", "time", local_time},
                 {"OVER", "subject"},
                 {"NETWORK", "network"},
                 {"KEPT BY", "winner"},
                 {"LOST BY", "loser"},
                 {"ON PORT", "port"}}}
            .print(conflicts);
    }
    for (const auto& warning : cluster.at("warnings")) fmt::print("warning: {}\n", text(warning));
}

void print_forgotten(const Json& answer) {
    fmt::print("The host {} is forgotten, with its {} claims.\n", text(answer.at("host")),
               text(answer.at("claims")));
}

void print_deleted_guest(const Json& guest) {
    if (guest.is_null()) return fmt::print("There was nothing to remove.\n");
    for (const auto& nic : guest.at("nics"))
        fmt::print("Removed {} on {} from {}.\n", text(nic.at("mac")), text(nic.at("port")),
                   text(guest.at("guest")));
}

void print_added(const Json& binding) {
    binding_listing().print(binding.value("bindings", Json::array({binding})));
}

void print_deleted(const Json& bindings) {
    if (bindings.empty()) fmt::print("There was nothing to remove.\n");
    for (const auto& row : bindings)
        fmt::print("Removed {} from {} ({}).\n", text(row.at("address")), text(row.at("port")),
                   text(row.at("method")));
}

void print_reloaded(const Json& answer) {
    print_warnings(answer);
    fmt::print("Reloaded.{}\n", answer.at("ports_in_other_mode") == 0
                                    ? ""
                                    : " Some ports have a mode of their own: see 'savictl port list'.");
}

void print_checked(const Json& answer) {
    print_warnings(answer);
    fmt::print("The file is valid: {} bridge and {} port sections, {} bindings.\n",
               answer.at("bridges").size(), answer.at("ports").size(), answer.at("bindings").size());
}

void print_mode(const Json& answer) {
    const auto& guest = answer.at("guest");
    fmt::print("{} {}.\n", guest.is_null() ? "The host" : "The guest " + text(guest),
               answer.at("mode") == "enforce" ? "is in enforce mode" : "is in monitor mode");
    for (const auto& trial : answer.at("trials"))
        if (trial.at("guest") == guest) fmt::print("This is a trial: {}.\n", trial_text(trial));
    if (guest.is_null() && answer.at("ports_in_other_mode") != 0)
        fmt::print("Some ports have a mode of their own: see 'savictl port list'.\n");
}

void print_dismissed(const Json& answer) {
    fmt::print("{}: {}\n", answer.at("dismissed") == true ? "Dismissed" : "Brought back",
               joined(answer.at("rows"), ", ", "nothing"));
}

void print_backed_up(const Json& answer) {
    fmt::print("Wrote {} bytes to {}.\n", text(answer.at("bytes")), text(answer.at("file")));
}

void print_restored(const Json& answer) {
    print_warnings(answer);
    fmt::print(
        "Restored the settings and {} declared guests, and added {} bindings and {} rows of history.\n",
        text(answer.at("guests")), text(answer.at("bindings")), text(answer.at("history")));
}

void print_detached(const Json& /*answer*/) {
    fmt::print("Detached: nothing is filtered, and savid is not running.\n");
}

Printers own_printers() {
    const Listing methods{{{"METHOD", "method"},
                           {"FAMILY", "family"},
                           {"ENABLED", "enabled"},
                           {"RANK", "rank"},
                           {"FROM", "origin"}},
                          "No methods."};
    return {{"status", print_status},
            {"check", print_checked},
            {"reload", print_reloaded},
            {"enforce", print_mode},
            {"monitor", print_mode},
            {"audit dismiss", print_dismissed},
            {"backup", print_backed_up},
            {"restore", print_restored},
            {"counters", Listing{{{"PORT", "port"},
                                  {"FAMILY", "family"},
                                  {"REASON", "reason"},
                                  {"PACKETS", "packets"},
                                  {"OCTETS", "octets"},
                                  {"MEANING", "meaning"}},
                                 "Nothing has been dropped."}},
            {"detach", print_detached},
            {"drops", Listing{{{"TIME", "time", local_time},
                               {"PORT", "port"},
                               {"GUEST", "guest"},
                               {"MAC", "mac"},
                               {"REASON", "reason"},
                               {"WHY", whole_row, why_dropped}},
                              "No frame has been refused lately."}},
            {"requests",
             Listing{{{"REQUEST", "command"},
                      {"ARGUMENTS", "arguments", [](const Json& keys) { return joined(keys, " ", "-"); }}},
                     "No requests."}},
            {"port list", Listing{{{"PORT", "name"},
                                   {"GUEST", "guest"},
                                   {"BRIDGE", whole_row, bridge_or_role},
                                   {"HOOK", "hook"},
                                   {"MODE", "mode"},
                                   {"IPV4", "ipv4", binding_count},
                                   {"IPV6", "ipv6", binding_count},
                                   {"ATTRIBUTES", whole_row, checks_of}},
                                  "No ports are guarded."}},
            {"port show", print_port},
            {"port set", print_port},
            {"binding list", binding_listing()},
            {"binding add", print_added},
            {"binding del", print_deleted},
            {"cluster status", print_cluster},
            {"cluster bindings", cluster_binding_listing()},
            {"cluster forget", print_forgotten},
            {"guest set", print_guest},
            {"guest del", print_deleted_guest},
            {"guest list",
             Listing{{{"ID", "id"},
                      {"NAME", "name"},
                      {"MANAGER", "manager"},
                      {"PORT", "nics", [](const Json& nics) { return of_each(nics, "port"); }},
                      {"MAC", "nics", [](const Json& nics) { return of_each(nics, "mac"); }},
                      {"STATE", "nics", [](const Json& nics) { return of_each(nics, "state"); }},
                      {"ADDRESSES", "nics", [](const Json& nics) { return of_each(nics, "addresses"); }}},
                     "No guests are declared."}},
            {"guest show", print_guest},
            {"method list", methods},
            {"method set", methods},
            {"prefix list", Listing{{{"PREFIX", "prefix"},
                                     {"LINK", whole_row, link_of},
                                     {"FROM", "source"},
                                     {"LIFETIME", "lifetime", seconds_text}},
                                    "No on-link prefixes: only link-local addresses can be self-assigned."}}};
}

}  // namespace

const Printer& printer_of(std::string_view command) {
    static const auto own = own_printers();
    static const auto of_features = feature_printers();
    return own.contains(command) ? own.at(command) : of_features.at(command);
}

void print_unanswered(const Json& hosts) {
    std::ignore = std::fflush(stdout);
    for (const auto& host : hosts)
        print_problem("savictl: ", fmt::format("the host {} is left out: {}", text(host.at("host")),
                                               text(host.at("cause"))));
}

void print_displaced(const Json& bindings) {
    for (const auto& row : bindings)
        fmt::print("This has displaced {} on {} ({}, MAC {}).{}\n", text(row.at("address")),
                   text(row.at("port")), text(row.at("method")), joined(row.at("macs"), ",", "any"),
                   row.at("method") == "dhcp" ? " The lease returns if you undo the change." : "");
}

std::string mode_of(const Json& status) {
    const auto& others = status.at("ports_in_other_mode");
    return text(status.at("mode")) +
           (others == 0 ? ""
                        : fmt::format(" (but {} on {} of the ports)",
                                      status.at("mode") == "monitor" ? "enforce" : "monitor", text(others)));
}

std::string why_dropped(const Json& row) {
    return text(row.at("explanation")) +
           (row.at("vlan").is_null() ? "" : " (VLAN " + text(row.at("vlan")) + ")") +
           (row.at("monitor") == true ? " (passed: monitor mode)" : "");
}

}  // namespace savi::cli
