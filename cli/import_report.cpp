#include "import_report.hpp"

#include <fmt/format.h>
#include <nlohmann/json.hpp>

#include <algorithm>
#include <ranges>

#include "commands.hpp"
#include "util/text.hpp"

namespace savi::cli {
namespace {

using Outcome = EntryResult::Outcome;

/// The JSON has them all.
constexpr std::size_t most_skips_of_a_kind = 20;
constexpr std::size_t most_rows_shown = 50;

Json lifetime_of(const leases::Entry& entry) {
    return entry.expires ? Json(std::max(*entry.expires - wall_second(), std::chrono::seconds(0)).count())
                         : Json(nullptr);
}

std::vector<std::string> macs_of(const leases::Entry& entry) {
    std::vector<std::string> macs;
    macs.reserve(entry.macs.size());
    for (const auto& mac : entry.macs) macs.push_back(to_string(mac));
    return macs;
}

std::string mac_list(const leases::Entry& entry) {
    return entry.macs.empty() ? "any" : fmt::format("{}", fmt::join(macs_of(entry), ","));
}

std::size_t count(const std::vector<Imported>& rows, Outcome outcome) {
    return static_cast<std::size_t>(std::ranges::count(rows, outcome, &Imported::outcome));
}

void print_new(const std::vector<Imported>& rows, bool dry_run) {
    std::vector<Cells> table;
    const bool all =
        dry_run || count(rows, Outcome::bound) + count(rows, Outcome::waiting) <= most_rows_shown;
    for (const auto& row : rows) {
        const auto& entry = row.placed.entry;
        const auto note = row.outcome == Outcome::waiting && row.placed.cause.empty()
                              ? "waits for its port to appear"
                              : row.placed.cause;
        if (!row.is_new() || (!all && (row.placed.cause.empty() || entry.mac_is_guess))) continue;
        const bool first_come = entry.method == Method::slaac || entry.method == Method::send;
        table.push_back({to_string(entry.prefix), printable(entry.port), mac_list(entry),
                         entry.vlan && entry.vlan->is_tagged() ? to_string(*entry.vlan) : "-",
                         std::string(name_of(entry.method, entry.prefix.family())),
                         first_come ? "-" : seconds_text(lifetime_of(entry)), printable(note)});
    }
    if (!table.empty()) print_table({"ADDRESS", "PORT", "MAC", "VLAN", "METHOD", "LIFETIME", "NOTE"}, table);
}

void print_skipped(const std::vector<Imported>& rows) {
    std::map<std::string_view, std::size_t> kinds;
    for (const auto& row : rows)
        if (row.is_skipped() && ++kinds[row.outcome_name()] <= most_skips_of_a_kind)
            fmt::print("Skipped {} ({}:{}): {}\n", to_string(row.placed.entry.prefix),
                       row.placed.source->name, row.placed.entry.line, printable(row.placed.cause));
    for (const auto& [kind, number] : kinds)
        if (number > most_skips_of_a_kind)
            fmt::print("Skipped {} more as {}; --json lists them\n", number - most_skips_of_a_kind,
                       printable(kind));
}

}  // namespace

void print_import(const std::vector<leases::NamedFile>& sources, const std::vector<Imported>& rows,
                  bool dry_run) {
    for (const auto& [name, file] : sources) {
        fmt::print("{}: format {}, {} {}", name, to_string(file.format), file.entries.size(),
                   file.entries.size() == 1 ? "entry" : "entries");
        for (const auto& column : file.ignored)
            fmt::print("{}{}", &column == file.ignored.data() ? "; columns ignored: " : ", ",
                       in_quotes(column));
        fmt::print("\n");
        for (const auto& [line, reason] : file.passed_over | std::views::take(most_skips_of_a_kind))
            fmt::print("Passed over {}:{}: {}\n", name, line, reason);
        if (file.passed_over.size() > most_skips_of_a_kind)
            fmt::print("Passed over {} more lines; --json lists them\n",
                       file.passed_over.size() - most_skips_of_a_kind);
    }
    print_new(rows, dry_run);
    print_skipped(rows);
    fmt::print("{} {}", dry_run ? "Dry run, so nothing was changed. It would bind" : "Bound",
               count(rows, Outcome::bound));
    if (const auto waiting = count(rows, Outcome::waiting); waiting != 0)
        fmt::print("; {} waiting for a port", waiting);
    fmt::print("; {} already bound; {} skipped.\n", count(rows, Outcome::present),
               std::ranges::count_if(rows, &Imported::is_skipped));
}

/// An entry to a line, so that a million need no tree in memory.
void print_import_json(const std::vector<leases::NamedFile>& sources, const std::vector<Imported>& rows,
                       bool dry_run) {
    Json head{{"dry_run", dry_run},
              {"bound", count(rows, Outcome::bound)},
              {"waiting", count(rows, Outcome::waiting)},
              {"present", count(rows, Outcome::present)},
              {"skipped", std::ranges::count_if(rows, &Imported::is_skipped)},
              {"files", Json::array()}};
    for (const auto& [name, file] : sources) {
        Json passed_over = Json::array();
        for (const auto& [line, reason] : file.passed_over)
            passed_over.push_back({{"line", line}, {"note", reason}});
        head["files"].push_back({{"name", name},
                                 {"format", to_string(file.format)},
                                 {"entries", file.entries.size()},
                                 {"ignored_columns", file.ignored},
                                 {"passed_over", std::move(passed_over)}});
    }
    auto opening = dump(head, -1);
    opening.back() = ',';
    fmt::print("{}\"entries\":[", opening);
    for (const auto& row : rows) {
        const auto& [source, entry, skip, cause] = row.placed;
        const Json view{
            {"file", source->name},
            {"line", entry.line},
            {"address", to_string(entry.prefix)},
            {"port", entry.port.empty() ? Json(nullptr) : Json(entry.port)},
            {"macs", macs_of(entry)},
            {"method", name_of(entry.method, entry.prefix.family())},
            {"vlan", entry.vlan && entry.vlan->is_tagged() ? Json(to_string(*entry.vlan)) : Json(nullptr)},
            {"lifetime", lifetime_of(entry)},
            {"outcome", row.outcome_name()},
            {"note", cause}};
        fmt::print("{}\n  {}", &row == rows.data() ? "" : ",", dump(view, -1));
    }
    fmt::print("\n]}}\n");
}

}  // namespace savi::cli
