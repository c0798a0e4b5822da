// savictl audit
#include <fmt/ranges.h>

#include <nlohmann/json.hpp>

#include "commands.hpp"
#include "util/text.hpp"
#include "util/time_text.hpp"

namespace savi::cli {
namespace {

/// Takes "2h" for "2h ago".
WallSecond start_of_period(const std::string& text) {
    const auto span = parse_span(lower_case(trimmed(text)));
    return std::max(span ? wall_second() - *span : valid(parse_period(text, wall_second())).first,
                    WallSecond{});
}

/// The first page, with the rows of all.
Json whole_audit(Client& client, Arguments request) {
    Json audit;
    valid(client.for_each_page(request, [&](const Json& page) {
        if (audit.is_null()) return void(audit = page);
        for (const auto& row : page.at("rows")) audit["rows"].push_back(row);
        audit["dismissed"] =
            audit.at("dismissed").get<std::size_t>() + page.at("dismissed").get<std::size_t>();
    }));
    audit["next"] = nullptr;
    return audit;
}

bool is_safe(const Json& audit) {
    return audit.at("next").is_null() &&
           std::ranges::none_of(audit.at("rows"), [](const Json& row) { return row.at("blocks") == true; });
}

void print_rows(const Json& rows) {
    const Listing listing{
        {{"ID", "id"},
         {"GUEST", "guest"},
         {"PORT", whole_row,
          [](const Json& row) {
              return row.at("state") == "present"
                         ? text(row.at("port"))
                         : fmt::format("{} ({})", text(row.at("port")), text(row.at("state")));
          }},
         {"SOURCE", whole_row,
          [](const Json& row) {
              return text(row.at("source")) + (row.at("more_sources") == true ? " and more" : "");
          }},
         {"REASON", "reason"},
         {"FRAMES", whole_row,
          [](const Json& row) {
              return (row.at("estimate") == true ? "at least " : "") + text(row.at("frames"));
          }},
         {"FIRST", "first", local_time},
         {"LAST", "last", local_time},
         {"FINDING", whole_row, [](const Json& row) {
              return text(row.at("explanation")) + (row.at("dismissed") == true ? " (dismissed)" : "");
          }}}};
    if (!rows.empty()) listing.print(rows);
}

/// Each command once, under the condition on which it is right.
void print_advice(const Json& rows) {
    constexpr std::array<std::string_view, 5> headings{
        "To allow what looks like a guest's own:",
        "To ignore the leaks, unless a guest routes for those addresses:",
        "Only if the guest is meant to do that:",
        "Only if the guests share the address, as a VRRP pair does. Otherwise bind it to its owner alone:",
        "No command allows the rest. To have it dropped:"};
    std::array<std::vector<std::string>, headings.size()> commands;
    std::array<std::vector<std::string>, headings.size()> dismissals;
    for (const auto& row : rows) {
        if (row.at("blocks") != true) continue;
        const bool is_shared = !row.at("if_shared").empty();
        const auto& own = row.at(is_shared ? "if_shared" : "commands");
        std::size_t place = is_shared ? 3 : 2;
        if (row.at("recommended") == true) place = 0;
        if (own.empty()) place = 4;
        if (row.at("kind") == "leak") place = 1;
        if (place == 1 || place == 4) {
            dismissals.at(place).push_back(text(row.at("id")));
            continue;
        }
        for (const auto& command : own)
            if (std::ranges::count(commands.at(place), text(command)) == 0)
                commands.at(place).push_back(text(command));
    }
    for (std::size_t place = 0; place < headings.size(); ++place) {
        if (!dismissals.at(place).empty())
            commands.at(place).push_back(
                fmt::format("savictl audit dismiss {}", fmt::join(dismissals.at(place), ",")));
        if (!commands.at(place).empty())
            fmt::print("\n{}\n  {}\n", headings.at(place), fmt::join(commands.at(place), "\n  "));
    }
}

void print_coverage(const Json& audit) {
    std::vector<std::string> lines;
    for (const auto& each : audit.at("unvouched")) {
        const auto who = text(each.at(each.at("guest").is_null() ? "port" : "guest"), "");
        lines.push_back(who + (who.empty() ? "" : " ") + text(each.at("cause")));
    }
    if (const auto count = audit.at("unvouched_count").get<std::size_t>(); count > lines.size())
        lines.push_back(fmt::format("and {} more", count - lines.size()));
    for (const auto& gap : audit.at("gaps"))
        lines.push_back(fmt::format("from {} to {}: {}", local_time(gap.at("from")),
                                    local_time(gap.at("until")), text(gap.at("cause"))));
    if (!lines.empty()) fmt::print("\nThe audit cannot vouch for these:\n  {}\n", fmt::join(lines, "\n  "));
}

void print_audit(const Json& audit) {
    print_rows(audit.at("rows"));
    if (!audit.at("next").is_null()) fmt::print("There are more rows: run 'savictl audit' on that host.\n");
    print_advice(audit.at("rows"));
    print_coverage(audit);
    const bool enforces = audit.at("mode") == "enforce";
    const auto* verdict =
        enforces ? "savi enforces, and drops what is listed" : "Enforcing would cut off what is listed";
    if (is_safe(audit))
        verdict = enforces ? "savi enforces, and has cut nothing off" : "Enforcing would cut nothing off";
    fmt::print(
        "{}{}{}. The audit has watched for {}, since {}.\n",
        audit.at("rows").empty() && audit.at("unvouched").empty() && audit.at("gaps").empty() ? "" : "\n",
        verdict,
        audit.at("dismissed") == 0
            ? ""
            : fmt::format(", apart from {} dismissed rows (--all)", text(audit.at("dismissed"))),
        seconds_text(audit.at("watched")), local_time(audit.at("since")));
}

void finish_json(Json& audit) {
    audit["safe"] = is_safe(audit);
    audit["more"] = !audit.at("next").is_null();
    audit.erase("next");
}

Exit show_audit_of_cluster(Json answer, bool as_json) {
    bool is_all_safe = true;
    Json hosts = Json::array();
    const auto lacks_guest = [](const Json& host) { return !host.at("result").value("has_guest", true); };
    if (answer.at("unanswered").empty() && std::ranges::all_of(answer.at("answers"), lacks_guest))
        throw BadRequest{"no host of the cluster has that guest", ErrorCode::not_found};
    for (auto& host : answer.at("answers")) {
        auto& audit = host.at("result");
        is_all_safe &= is_safe(audit);
        if (!as_json) {
            fmt::print("{}== {} ==\n", hosts.empty() ? "" : "\n", text(host.at("host")));
            print_audit(audit);
        }
        finish_json(audit);
        audit["host"] = host.at("host");
        hosts.push_back(std::move(audit));
    }
    const auto& unanswered = answer.at("unanswered");
    is_all_safe &= unanswered.empty();
    if (as_json)
        fmt::print("{}\n", dump({{"safe", is_all_safe}, {"hosts", hosts}, {"unanswered", unanswered}}, 2));
    print_unanswered(unanswered);
    return is_all_safe ? Exit::success : Exit::failure;
}

}  // namespace

Result<Exit> show_audit(Client& client, const Invocation& invocation) {
    auto request = invocation.request;
    if (invocation.has("since"))
        request["first"] =
            std::to_string(start_of_period(invocation.value("since")).time_since_epoch().count());
    if (invocation.has("cluster")) return show_audit_of_cluster(valid(client.ask(request)), invocation.json);
    auto audit = whole_audit(client, request);
    const auto status = is_safe(audit) ? Exit::success : Exit::failure;
    if (!invocation.json) print_audit(audit);
    finish_json(audit);
    if (invocation.json) fmt::print("{}\n", dump(audit, 2));
    return status;
}

}  // namespace savi::cli
