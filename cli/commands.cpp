#include "commands.hpp"

#include <fmt/core.h>

#include <nlohmann/json.hpp>

#include "progress.hpp"

namespace savi::cli {
namespace {

using Driver = Result<Exit> (*)(const Invocation&);

template <Result<Exit> (*Talk)(Client&, const Invocation&)>
Result<Exit> with_savid(const Invocation& invocation) {
    auto client = Client::connect(invocation.socket, invocation.command->timeout);
    if (!client) throw BadRequest{client.error().message, client.error().code};
    try {
        return valid(Talk(*client, invocation));
    } catch (const BadRequest& bad) {
        throw BadRequest{bad.message, client->error_code().value_or(bad.code)};
    }
}

/// Nothing is printed until the list is whole, so that a script never reads half of it.
Result<Exit> show_pages(Client& client, const Invocation& invocation) {
    const auto& listing = std::get<Listing>(printer_of(invocation.command->name));
    Table table(listing.header());
    std::string json;
    auto request = invocation.request;
    if (!invocation.json) request["as_text"] = "true";
    std::optional<Progress> progress;
    std::size_t done = 0;
    valid(client.for_each_page(request, [&](const Json& page) {
        if (page.contains("total"))
            progress.emplace("Read", page.at("total").get<std::size_t>(), Progress::Elsewhere::nothing);
        const auto lines = page.value("lines", "");
        table.add_lines(lines);
        for (const auto& row : page.at("rows"))
            if (invocation.json)
                json.append(json.empty() ? "\n  " : ",\n  ").append(dump(row, -1));
            else
                table.add(listing.cells(row));
        done += page.at("rows").size() + static_cast<std::size_t>(std::ranges::count(lines, '\n'));
        if (progress) progress->show(done);
    }));
    progress.reset();
    if (invocation.json)
        fmt::print("[{}{}]\n", json, json.empty() ? "" : "\n");
    else
        listing.print(table);
    return Exit::success;
}

Result<Exit> show_answer(Client& client, const Invocation& invocation) {
    return invocation.show(valid(client.ask(invocation.request)));
}

Result<Exit> show_own_answer(const Invocation& invocation) {
    return invocation.show(invocation.command->answer_locally(invocation.request));
}

/// These need savictl's own code, which savid does not link, so the table of commands cannot point to it.
constexpr std::array<std::pair<std::string_view, Driver>, 14> own_drivers{{
    {"check", check_file},
    {"init", write_first_config},
    {"doctor", run_doctor},
    {"detach", detach_filter},
    {"standby", stand_by},
    {"binding import", with_savid<import_files>},
    {"binding export", with_savid<export_bindings>},
    {"drops", with_savid<show_drops>},
    {"events", with_savid<show_events>},
    {"history", with_savid<show_history>},
    {"audit", with_savid<show_audit>},
    {"backup", with_savid<back_up>},
    {"restore", with_savid<restore>},
    {"top", with_savid<show_top>},
}};

Driver driver_of(const Command& command) {
    for (const auto& [name, driver] : own_drivers)
        if (name == command.name) return driver;
    if (command.answer_locally != nullptr) return show_own_answer;
    return command.is_paged() ? with_savid<show_pages> : with_savid<show_answer>;
}

}  // namespace

Exit Invocation::show(const Json& answer) const {
    if (json)
        fmt::print("{}\n", dump(answer, 2));
    else if (const auto* listing = std::get_if<Listing>(&printer_of(command->name)))
        listing->print(answer);
    else
        std::get<void (*)(const Json&)>(printer_of(command->name))(answer);
    if (!json && answer.contains("displaced")) print_displaced(answer.at("displaced"));
    const auto& field = command->success_field;
    return field.empty() || answer.at(std::string(field)) == true ? Exit::success : Exit::failure;
}

Exit run(const Invocation& invocation) {
    const auto driver = driver_of(*invocation.command);
    Result<Exit> outcome;
    auto code = driver == check_file ? ErrorCode::invalid : ErrorCode::failed;
    try {
        outcome = driver(invocation);
    } catch (const BadRequest& bad) {
        outcome = Failure(bad.message);
        code = bad.code;
    }
    if (outcome) return *outcome;
    // Editors jump to a line that starts with the file's name.
    print_problem(driver == check_file ? "" : "savictl: ", outcome.error());
    if (invocation.json) fmt::print("{}\n", dump({{"error", outcome.error()}, {"code", to_string(code)}}, 2));
    return Exit::failure;
}

}  // namespace savi::cli
