// How savictl shows the answers of the cluster.
#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "api/printers.hpp"
#include "util/time_text.hpp"

namespace savi::api {

Listing cluster_binding_listing() {
    const auto cells = [](const Json& row) {
        auto shown = binding_listing().cells(row);
        shown.insert(shown.begin() + 1, text(row.at("host")));
        return shown;
    };
    auto header = binding_listing().header;
    header.insert(header.begin() + 1, "HOST");
    return {header, cells, "No host has such a binding."};
}

std::string connection_of(const Json& cluster) {
    if (cluster.at("connected") != true) return text(cluster.at("host")) + ", not connected";
    return fmt::format("{}, connected to {}", text(cluster.at("host")), text(cluster.at("endpoint")));
}

void print_cluster(const Json& cluster) {
    fmt::print("This host is {}.\n", connection_of(cluster));
    if (cluster.at("connected") != true)
        return fmt::print("{}\nIt filters and learns as it does alone, and {} claims wait.\n",
                          text(cluster.at("cause")), text(cluster.at("behind")));
    std::vector<Cells> rows;
    for (const auto& host : cluster.at("hosts"))
        rows.push_back(fields(host, {"host", "state", "version", "behind", "throttled"}));
    fmt::print("\n");
    print_table({"HOST", "STATE", "VERSION", "BEHIND", "THROTTLED"}, rows);

    rows.clear();
    for (const auto& conflict : cluster.at("conflicts")) {
        rows.push_back(fields(conflict, {"subject", "network", "winner", "loser", "port"}));
        rows.back().insert(rows.back().begin(), local_text(time_in(conflict.at("time"))));
    }
    if (!rows.empty()) {
        fmt::print("\n");
        print_table({"CONFLICT AT", "OVER", "NETWORK", "KEPT BY", "LOST BY", "ON PORT"}, rows);
    }
    for (const auto& warning : cluster.at("warnings")) fmt::print("warning: {}\n", text(warning));
}

void print_forgotten(const Json& answer) {
    fmt::print("The host {} is forgotten, with its {} claims.\n", text(answer.at("host")),
               text(answer.at("claims")));
}

}  // namespace savi::api
