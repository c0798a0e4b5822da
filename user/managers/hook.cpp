#include "managers/hook.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "features/config.hpp"
#include "managers/parsed_files.hpp"

namespace savi::agent {
namespace {

bool has_section(std::string_view content, Manager manager) {
    const auto text = lower_case(decode_text_file(content).value_or(std::string(content)));
    return std::ranges::any_of(split(text, "\n"), [&](std::string_view line) {
        return trimmed(line).starts_with(fmt::format("[{}]", to_string(manager)));
    });
}

}  // namespace

StartHook::StartHook(Manager manager, const std::filesystem::path& config_file)
    : manager_(manager), config_file_(config_file) {
    const auto content = read_file(config_file, max_config_mebibytes).value_or("");
    const auto parsed = parse_config(content, printable(config_file.string()));
    const auto config = parsed.value_or(Config{});
    settings_ = config.manager(manager);
    socket_ = config.instance.socket;
    const auto chosen = read_file(config.instance.mode_note(), 1);
    enforces_ = chosen ? trimmed(*chosen) == "enforce" : config.mode() == Mode::enforce;
    // savid may well run on, with the file as it was before an edit.
    if (!parsed) settings_.enabled |= has_section(content, manager);
}

Result<Declared> StartHook::declared() const {
    auto session = connect();
    return session ? session->declared() : Failure(session.error());
}

Result<> StartHook::guard(const View& view, const std::string& starting) const {
    auto session = connect();
    if (!session) return Failure(session.error());
    ManagerStatement statement{.manager = manager_, .bridges = {view.bridges.begin(), view.bridges.end()}};
    for (const auto& [id, guest] : view.guests) statement.guests.push_back(guest);
    auto result = session->state(statement);
    // Only its own ports count, and only once the bridges are guarded.
    if (result && view.guests.size() > 1)
        result = session->state({.manager = manager_, .guests = {view.guests.at(starting)}});
    if (!result) return Failure(result.error());
    const auto refusals = session->import(view.carried, false);
    if (!refusals) return Failure(refusals.error());

    for (const auto& warning : view.warnings) api::print_problem("savi: ", warning);
    for (const auto& problem : result->problems) {
        // A container has no other way to its addresses, so it would be cut off.
        if (info_of(manager_).assigns_addresses) return Failure(problem.message);
        api::print_problem("savi: ", problem.message);
    }
    for (const auto& refusal : *refusals) api::print_problem("savi: ", refusal);
    for (const auto& port : result->ports) {
        if (port.kind == PortState::Kind::failed)
            return Failure(fmt::format("{} is not guarded: {}", printable(port.port), port.cause));
        if (port.kind == PortState::Kind::not_covered && manager_ == Manager::cni)
            return Failure("no [[bridge]] or [[port]] section covers " + printable(port.port));
    }
    return {};
}

Result<> StartHook::judge(const Result<>& guarded, std::string_view guest) const {
    if (guarded) return {};
    using enum IfDown;
    if (settings_.if_down == refuse || (settings_.if_down == by_mode && enforces_))
        return Failure(fmt::format(
            "{} is not started, since it would not be guarded: {}. To start guests regardless, set if_down = "
            "\"allow\" "
            "under [{}] in {}",
            in_quotes(guest), guarded.error(), to_string(manager_), printable(config_file_.string())));
    api::print_problem("savi: ", fmt::format("{} starts unguarded: {}", in_quotes(guest), guarded.error()));
    return {};
}

Result<std::string> read_standard_input() {
    return read_all(STDIN_FILENO, "standard input", max_manager_file_mebibytes);
}

int exit_status_of(const Result<>& verdict) {
    if (!verdict) api::print_problem("savi: ", verdict.error());
    return verdict ? 0 : 1;
}

}  // namespace savi::agent
