// savictl binding export
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "sources/lease_files/lease_file.hpp"
#include "util/time_text.hpp"

namespace savi::cli {

Result<Exit> export_bindings(Client& client, const Invocation& invocation) {
    const auto now = wall_second();
    Arguments request = invocation.request;
    request["command"] = "binding list";
    request["all"] = "true";
    std::string rows;
    const auto listed = client.for_each_row(request, [&](const Json& row) {
        if (leases::is_exported(text(row.at("state"))))
            rows.append(rows.empty() ? "\n  " : ",\n  ").append(dump(row, -1));
    });
    if (!listed) return Failure(listed.error());
    // An absent port has no error of its own, and a mistyped one must not pass for a guest with no bindings.
    if (rows.empty() && invocation.has("port"))
        if (const auto known = client.ask({{"command", "port show"}, {"port", invocation.value("port")}});
            !known)
            return Failure(known.error());
    fmt::print("{{\"savi_export\": {}, \"exported\": \"{}\", \"bindings\": [{}\n]}}\n",
               leases::export_version, utc_text(now), rows);
    return Exit::success;
}

}  // namespace savi::cli
