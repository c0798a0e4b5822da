#include "render.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "net/text.hpp"
#include "net/time_text.hpp"
#include "settings/port_setting.hpp"

namespace savi::cli {
namespace {

std::string joined(const Json& values, std::string_view separator, std::string_view if_empty) {
    std::string result;
    for (const auto& value : values) result.append(result.empty() ? "" : separator).append(text(value));
    return result.empty() ? std::string(if_empty) : result;
}

std::string attributes(const Json& family) {
    Json set = Json::array();
    for (const auto& [name, value] : family.items())
        if (value == true) set.push_back(name);
    return joined(set, ",", "none");
}

Cells fields(const Json& row, std::initializer_list<const char*> keys) {
    Cells cells;
    for (const char* key : keys) cells.push_back(text(row.at(key)));
    return cells;
}

std::string socket_address(const Json& address, const Json& port) {
    const auto host = text(address, "*");
    return (host.contains(':') ? "[" + host + "]" : host) + ":" + (port == 0 ? "*" : text(port));
}

}  // namespace

std::string text(const Json& value, std::string_view if_null) {
    if (value.is_null()) return std::string(if_null);
    return printable(value.is_string() ? value.get<std::string>() : value.dump());
}

std::string duration(const Json& value) {
    if (value.is_null()) return "forever";
    const auto seconds = value.get<std::int64_t>();
    if (seconds >= 86400) return fmt::format("{}d{:02}h", seconds / 86400, seconds / 3600 % 24);
    if (seconds >= 3600) return fmt::format("{}h{:02}m", seconds / 3600, seconds / 60 % 60);
    return seconds >= 60 ? fmt::format("{}m{:02}s", seconds / 60, seconds % 60) : fmt::format("{}s", seconds);
}

std::string link_of(const Json& row) {
    return text(row.at("link")) + (row.at("vlan").is_null() ? "" : " vlan " + text(row.at("vlan")));
}

std::string dump(const Json& value, int indent) {
    return value.dump(indent, ' ', true, Json::error_handler_t::replace);
}

WallSecond time_in(const Json& value) {
    return parse_period(value.get<std::string>(), {}).value().first;
}

std::vector<std::string> table_lines(const Cells& header, const std::vector<Cells>& rows) {
    std::vector<std::size_t> widths(header.size());
    for (std::size_t i = 0; i < header.size(); ++i) {
        widths[i] = header[i].size();
        for (const auto& row : rows) widths[i] = std::max(widths[i], row.at(i).size());
    }
    std::vector<std::string> lines;
    const auto add = [&](const Cells& row) {
        std::string line;
        for (std::size_t i = 0; i < row.size(); ++i) line += fmt::format("{:{}}  ", row[i], widths[i]);
        lines.emplace_back(trimmed(line));
    };
    add(header);
    for (const auto& row : rows) add(row);
    return lines;
}

void print_table(const Cells& header, const std::vector<Cells>& rows) {
    for (const auto& line : table_lines(header, rows)) fmt::print("{}\n", line);
}

void Listing::print(const std::vector<Cells>& rows) const {
    if (rows.empty()) return fmt::print("{}\n", when_empty);
    print_table(header, rows);
}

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
                port.at("role") == "member" ? text(port.at("link")) : "(" + text(port.at("role")) + ")",
                text(port.at("hook")),
                text(port.at("mode")),
                text(port.at("ipv4").at("bindings")),
                text(port.at("ipv6").at("bindings")),
                shown + (note.empty() ? "" : "  (" + note + ")")};
    };
    return {{"PORT", "BRIDGE", "HOOK", "MODE", "IPV4", "IPV6", "ATTRIBUTES"}, cells, "No ports are guarded."};
}

Listing binding_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {
            text(row.at("address")), text(row.at("port")),  joined(row.at("macs"), ",", "any"), link_of(row),
            text(row.at("method")),  text(row.at("state")), duration(row.at("lifetime"))};
    };
    return {{"ADDRESS", "PORT", "MAC", "LINK", "METHOD", "STATE", "LIFETIME"}, cells, "No bindings."};
}

Listing counter_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {text(row.at("port")),    text(row.at("family")), text(row.at("reason")),
                text(row.at("packets")), text(row.at("octets")), text(row.at("meaning"))};
    };
    return {{"PORT", "FAMILY", "REASON", "PACKETS", "OCTETS", "MEANING"}, cells, "Nothing has been dropped."};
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

Listing drop_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {local_text(time_in(row.at("time"))), text(row.at("port")), text(row.at("mac")),
                text(row.at("reason")), why_dropped(row)};
    };
    return {{"TIME", "PORT", "MAC", "REASON", "WHY"}, cells, "No frame has been refused lately."};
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

Listing rule_listing() {
    const auto cells = [](const Json& row) {
        return fields(row, {"interface", "id", "ipv6_prefix", "ipv4_prefix", "ea_length", "psid_offset",
                            "psid_length", "psid", "type", "origin"});
    };
    return {{"INTERFACE", "ID", "IPV6 PREFIX", "IPV4 PREFIX", "EA", "OFFSET", "PSID BITS", "PSID", "TYPE",
             "FROM"},
            cells,
            "No rules."};
}

Listing map_e_counter_listing() {
    const auto cells = [](const Json& row) {
        Json reasons = Json::array();
        for (const auto& [name, count] : row.at("reasons").items())
            if (count != 0) reasons.push_back(text(count) + " " + name);
        auto result = fields(row, {"interface", "role", "invalid_v4", "invalid_v6"});
        result.push_back(joined(reasons, ", ", "-"));
        return result;
    };
    return {
        {"INTERFACE", "ROLE", "INVALID IPV4", "INVALID IPV6", "REASONS"}, cells, "No interface has MAP-E."};
}

Listing endpoint_listing() {
    const auto cells = [](const Json& row) -> Cells {
        return {socket_address(row.at("local_address"), row.at("local_port")),
                socket_address(row.at("remote_address"), row.at("remote_port")), text(row.at("process")),
                row.at("min_coverage") == 0 ? "full" : text(row.at("min_coverage")),
                text(row.at("violations"))};
    };
    return {{"LOCAL", "REMOTE", "PROCESS", "MIN COVERAGE", "VIOLATIONS"}, cells, "No UDP-Lite sockets."};
}

Listing association_listing() {
    const auto cells = [](const Json& row) {
        auto result = fields(row, {"ce", "fe", "version", "heartbeats_sent", "heartbeats_received",
                                   "operational_sent", "operational_received"});
        result.push_back(row.at("up_for").is_null() ? "(adopted)" : duration(row.at("up_for")));
        return result;
    };
    return {{"CE", "FE", "VERSION", "HB SENT", "HB RECEIVED", "OPER SENT", "OPER RECEIVED", "UP FOR"},
            cells,
            "No associations."};
}

void print_rows(const Listing& listing, const Json& rows) {
    std::vector<Cells> cells;
    for (const auto& row : rows) cells.push_back(listing.cells(row));
    listing.print(cells);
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
    const auto cells = [](const Json& row) {
        return fields(
            row, {"interface", "scope", "full", "partial", "bad_coverage", "bad_checksum", "low_coverage"});
    };
    print_rows({{"INTERFACE", "SCOPE", "FULL", "PARTIAL", "BAD COVERAGE", "BAD CHECKSUM", "LOW COVERAGE"},
                cells,
                "No datagram has been seen."},
               counters.at("interfaces"));
}

void print_status(const Json& status) {
    const auto line = [](std::string_view name, const std::string& value) {
        fmt::print("{:10}{}\n", name, value);
    };
    line("savid", fmt::format("{}, up {}, mode {}", text(status.at("version")), duration(status.at("uptime")),
                              mode_of(status)));
    line("bridges", joined(status.at("bridges"), ", ", "none"));
    line("ports", text(status.at("ports")));
    line("bindings", text(status.at("bindings")) + " of " + text(status.at("capacity")));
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
    std::vector<Cells> rows;
    for (const auto& info : port_settings) {
        const std::string name(info.name);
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

void print_problem(std::string_view prefix, std::string_view message) {
    for (const auto line : split(message, "\n")) fmt::print(stderr, "{}{}\n", prefix, printable(line));
}

}  // namespace savi::cli
