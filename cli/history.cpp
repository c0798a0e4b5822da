// savictl history
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::cli {

Result<Exit> show_history(Client& client, const Invocation& invocation) {
    auto request = invocation.request;
    if (const auto given = invocation.value("address"); invocation.has("address") && !Prefix::parse(given)) {
        if (MacAddress::parse(given) && !invocation.has("mac"))
            request["mac"] = request.extract("address").mapped();
        else if (!given.contains('/'))
            return Failure(in_quotes(given) + " is not an address or a MAC. For a port, give --port");
    }
    std::string when;
    if (invocation.has("at")) {
        const auto period = parse_period(invocation.value("at"), wall_second());
        if (!period) return Failure(period.error());
        for (const auto& [key, time] : {std::pair("first", period->first), std::pair("last", period->last)})
            request[key] = std::to_string(std::max(time, WallSecond{}).time_since_epoch().count());
        when = period->first == period->last
                   ? " at " + local_text(period->first)
                   : fmt::format(" from {} to {}", local_text(period->first), local_text(period->last));
    }
    const auto answer = client.ask(request);
    if (!answer) return Failure(answer.error());

    const auto cells = [](const Json& row) -> Cells {
        return {text(row.at("address")),
                text(row.at("port")),
                guest_in(row),
                text(row.at("mac"), "any"),
                link_of(row),
                text(row.at("method")),
                local_text(time_in(row.at("since"))),
                row.at("until").is_null() ? "now" : local_text(time_in(row.at("until")))};
    };
    const auto nothing = "The history has no such binding" + when + ".";
    if (invocation.json)
        fmt::print("{}\n", dump(answer->at("rows"), 2));
    else
        print_rows({{"ADDRESS", "PORT", "GUEST", "MAC", "LINK", "METHOD", "FROM", "UNTIL"}, cells, nothing},
                   answer->at("rows"));
    if (answer->at("more") == true)
        print_problem("savictl: ", "there are earlier ones too: give --at, or a higher --limit");
    return Exit::success;
}

}  // namespace savi::cli
