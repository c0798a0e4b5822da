#include "api/printers.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>

#include "config/port_setting.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::api {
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

}  // namespace

Listing port_listing() {
    const auto cells = [](const Json& port) -> Cells {
        const auto ipv4 = attributes(port.at("ipv4"));
        const auto ipv6 = attributes(port.at("ipv6"));
        const auto note = text(port.at("note"));
        auto shown = ipv4 == ipv6 ? ipv4 : "ipv4: " + ipv4 + " ipv6: " + ipv6;
        if (port.at("checks").at(0) != "savi") shown.clear();
        for (const auto& check : port.at("checks"))
            if (check != "savi") shown += (shown.empty() ? "" : ",") + text(check);
        return {text(port.at("name")),
                guest_in(port),
                port.at("role") == "member" ? text(port.at("link")) : "(" + text(port.at("role")) + ")",
                text(port.at("hook")),
                text(port.at("mode")),
                text(port.at("ipv4").at("bindings")),
                text(port.at("ipv6").at("bindings")),
                shown + (note.empty() ? "" : "  (" + note + ")")};
    };
    return {{"PORT", "GUEST", "BRIDGE", "HOOK", "MODE", "IPV4", "IPV6", "ATTRIBUTES"},
            cells,
            "No ports are guarded."};
}

Listing binding_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {text(row.at("address")),
                text(row.at("port")),
                guest_in(row),
                joined(row.at("macs"), ",", "any"),
                link_of(row),
                text(row.at("method")),
                text(row.at("state")),
                duration(row.at("lifetime"))};
    };
    return {
        {"ADDRESS", "PORT", "GUEST", "MAC", "LINK", "METHOD", "STATE", "LIFETIME"}, cells, "No bindings."};
}

Listing guest_listing() {
    const auto cells = [](const Json& guest) -> Cells {
        const auto of_each = [&](const char* key) {
            Json values = Json::array();
            for (const auto& nic : guest.at("nics"))
                for (const auto& value : nic.at(key)) values.push_back(value);
            return joined(values, ",", "-");
        };
        return {text(guest.at("id")), text(guest.at("name")), text(guest.value("manager", Json())),
                of_each("port"),      of_each("mac"),         of_each("state"),
                of_each("addresses")};
    };
    return {{"ID", "NAME", "MANAGER", "PORT", "MAC", "STATE", "ADDRESSES"}, cells, "No guests are declared."};
}

Listing counter_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {text(row.at("port")),    text(row.at("family")), text(row.at("reason")),
                text(row.at("packets")), text(row.at("octets")), text(row.at("meaning"))};
    };
    return {{"PORT", "FAMILY", "REASON", "PACKETS", "OCTETS", "MEANING"}, cells, "Nothing has been dropped."};
}

Listing drop_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {local_text(time_in(row.at("time"))),
                text(row.at("port")),
                guest_in(row),
                text(row.at("mac")),
                text(row.at("reason")),
                why_dropped(row)};
    };
    return {{"TIME", "PORT", "GUEST", "MAC", "REASON", "WHY"}, cells, "No frame has been refused lately."};
}

Listing method_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {text(row.at("method")), text(row.at("family")), text(row.at("enabled")), text(row.at("rank")),
                text(row.at("origin"))};
    };
    return {{"METHOD", "FAMILY", "ENABLED", "RANK", "FROM"}, cells, "No methods."};
}

Listing prefix_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {text(row.at("prefix")), link_of(row), text(row.at("source")), duration(row.at("lifetime"))};
    };
    return {{"PREFIX", "LINK", "FROM", "LIFETIME"},
            cells,
            "No on-link prefixes: only link-local addresses can be self-assigned."};
}

Listing request_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {text(row.at("command")), joined(row.at("arguments"), " ", "-")};
    };
    return {{"REQUEST", "ARGUMENTS"}, cells, "No requests."};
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

void print_status(const Json& status) {
    const auto line = [](std::string_view name, const std::string& value) {
        fmt::print("{:10}{}\n", name, value);
    };
    line("savid", fmt::format("{}, up {}, mode {}", text(status.at("version")), duration(status.at("uptime")),
                              mode_of(status)));
    line("bridges", joined(status.at("bridges"), ", ", "none"));
    line("ports", text(status.at("ports")));
    if (status.value("guests", 0) != 0) line("guests", text(status.at("guests")));
    const auto followed = status.value("managers", Json::object());
    for (const auto& [name, state] : followed.items()) line(printable(name), text(state));
    if (const auto cluster = status.value("cluster", Json()); !cluster.is_null())
        line("cluster", connection_of(cluster));
    const auto absent = status.value("bindings_of_absent_ports", 0);
    line("bindings", text(status.at("bindings")) + " of " + text(status.at("capacity")) +
                         (absent == 0 ? "" : fmt::format(" ({} for absent ports and guests)", absent)));
    line("dropped", text(status.at("dropped")) + " packets");
    line("snmp", text(status.at("snmp")));
    line("database", text(status.at("store")));
    for (const auto& [name, count] : status.at("lost").items())
        if (count != 0) line("lost", text(count) + " " + printable(name));
    for (const auto& warning : status.at("warnings")) line("warning", text(warning));
    for (const auto& fault : status.at("faults")) line("FAULT", text(fault));
}

void print_port(const Json& port) {
    if (port.is_null()) return fmt::print("The settings of the absent port are forgotten.\n");
    if (port.contains("nics")) return print_guest(port);
    std::vector<Cells> rows;
    for (const auto& info : port_settings) {
        const std::string name(info.name);
        if (!info.per_family && !port.contains(name)) continue;  // of an earlier savid
        Cells row{name};
        for (const char* family : {"ipv4", "ipv6"}) {
            const auto pick = [&](const Json& from) {
                return text((info.per_family ? from.at(family) : from).at(name));
            };
            row.push_back(pick(port) + " (" + pick(port.at("origin")) + ")");
        }
        rows.push_back(std::move(row));
    }
    print_table({text(port.at("name")), "IPV4", "IPV6"}, rows);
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
    if (!guest.at("settings").empty()) {
        rows.clear();
        const auto settings = guest.at("settings").flatten();
        for (const auto& [path, value] : settings.items()) {
            rows.push_back({path.substr(1), text(value)});
            std::ranges::replace(rows.back().front(), '/', '.');
        }
        fmt::print("\n");
        print_table({"SETTING", "VALUE"}, rows);
    }
    if (!guest.contains("bindings")) return;
    fmt::print("\n");
    print_rows(binding_listing(), guest.at("bindings"));
}

void print_deleted_guest(const Json& guest) {
    for (const auto& nic : guest.at("nics"))
        fmt::print("Removed {} on {} from {}.\n", text(nic.at("mac")), text(nic.at("port")),
                   text(guest.at("guest")));
}

void print_added(const Json& binding) {
    print_rows(binding_listing(), Json::array({binding}));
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

void print_detached(const Json& /*answer*/) {
    fmt::print("Detached: nothing is filtered, and savid is not running.\n");
}

}  // namespace savi::api
