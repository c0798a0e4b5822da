// savictl events
#include <fmt/format.h>

#include <nlohmann/json.hpp>
#include <thread>

#include "commands.hpp"

namespace savi::cli {
namespace {

constexpr std::chrono::milliseconds event_polling_interval(50);

std::string describe_event(const Json& row) {
    if (row.contains("count"))
        return fmt::format("{} events, since this reader was too slow. See 'savictl binding list'",
                           text(row.at("count")));
    if (row.contains("via")) return fmt::format("by {}: {}", text(row.at("via")), text(row.at("summary")));
    if (!row.contains("address")) return fmt::format("{} on {}", text(row.at("port")), text(row.at("link")));
    const auto guest = text(row.at("guest"));
    return fmt::format("{} on {}{} for {} ({}, from {}{})", text(row.at("address")), text(row.at("port")),
                       guest == "-" ? "" : " (guest " + guest + ")", text(row.at("mac"), "any MAC"),
                       text(row.at("method")), text(row.at("source")),
                       row.contains("lifetime") ? ", " + seconds_text(row.at("lifetime")) : "");
}

void print_event(const Json& row) {
    fmt::print("{}  {:15}  {}\n", local_time(row.at("time")), text(row.at("event")), describe_event(row));
}

}  // namespace

Result<Exit> show_events(Client& client, const Invocation& invocation) {
    auto left = invocation.has("count") ? std::stoull(invocation.value("count")) : UINT64_MAX;
    auto request = invocation.request;
    while (left != 0) {
        const auto page = valid(client.ask(request));
        if (!request.contains("after")) fmt::print(stderr, "Listening for events.\n");
        request["after"] = page.at("cursor").get<std::string>();
        for (auto row = page.at("rows").begin(); row != page.at("rows").end() && left != 0; ++row, --left) {
            if (invocation.json)
                fmt::print("{}\n", dump(*row, -1));
            else
                print_event(*row);
        }
        if (std::fflush(stdout) != 0) return Failure("cannot write the output: " + error_text());
        if (left != 0 && page.at("next").is_null()) std::this_thread::sleep_for(event_polling_interval);
    }
    return Exit::success;
}

}  // namespace savi::cli
