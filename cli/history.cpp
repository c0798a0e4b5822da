// savictl history
#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::cli {
namespace {

Json merged_history(const Json& survey) {
    std::multimap<WallSecond, Json> rows;
    bool more = false;
    for (const auto& answer : survey.at("answers")) {
        more |= answer.at("result").at("more") == true;
        for (const auto& row : answer.at("result").at("rows"))
            rows.emplace(time_in(row.at("since")), row)->second["host"] = answer.at("host");
    }
    Json merged{{"rows", Json::array()}, {"more", more}, {"unanswered", survey.at("unanswered")}};
    for (auto& [since, row] : rows) merged["rows"].push_back(std::move(row));
    return merged;
}

}  // namespace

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
        const auto period = valid(parse_period(invocation.value("at"), wall_second()));
        for (const auto& [key, time] : {std::pair("first", period.first), std::pair("last", period.last)})
            request[key] = std::to_string(std::max(time, WallSecond{}).time_since_epoch().count());
        when = period.first == period.last
                   ? " at " + local_text(period.first)
                   : fmt::format(" from {} to {}", local_text(period.first), local_text(period.last));
    }
    const bool asks_cluster = invocation.has("cluster");
    auto answer = valid(client.ask(request));
    if (asks_cluster) answer = merged_history(answer);

    const auto nothing = "The history has no such binding" + when + ".";
    Listing listing{
        {{"ADDRESS", whole_row,
          [](const Json& row) {
              return (row.contains("merged") ? text(row.at("merged")) + " in " : "") +
                     text(row.at("address"));
          }},
         {"PORT", "port"},
         {"GUEST", "guest"},
         {"MAC", "mac", [](const Json& mac) { return text(mac, "any"); }},
         {"LINK", whole_row, link_of},
         {"METHOD", "method"},
         {"FROM", "since", local_time},
         {"UNTIL", "until", [](const Json& end) { return end.is_null() ? "now" : local_time(end); }}},
        nothing};
    if (asks_cluster) listing.columns.insert(listing.columns.begin() + 1, Column{"HOST", "host"});
    if (invocation.json)
        fmt::print("{}\n", dump(asks_cluster ? answer : answer.at("rows"), 2));
    else
        listing.print(answer.at("rows"));
    if (answer.at("more") == true)
        print_problem("savictl: ", "there are earlier ones too: give --at, or a higher --limit");
    const auto unanswered = answer.value("unanswered", Json::array());
    print_unanswered(unanswered);
    return unanswered.empty() ? Exit::success : Exit::failure;
}

}  // namespace savi::cli
