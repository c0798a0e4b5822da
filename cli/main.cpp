// savictl: the command line.
#include <CLI/CLI.hpp>
#include <cmath>

#include "commands.hpp"
#include "features/all.hpp"

namespace {

using namespace savi;
using cli::Exit;

/// Follows from the table of commands. Each option goes into the request as it was typed, and savid judges
/// it.
class Grammar {
public:
    explicit Grammar(cli::Invocation& invocation) : invocation_(invocation) {
        app_.require_subcommand(1);
        app_.fallthrough();
        app_.set_version_flag("--version", "savictl " SAVI_VERSION);
        app_.add_option("--socket", invocation.socket, "Control socket of savid")
            ->type_name("PATH")
            ->capture_default_str();
        app_.add_flag("--json", invocation.json, "Print JSON, for scripts");
        for (const auto& command : all_commands())
            if (!command.socket_only) add_command(command);
    }

    CLI::App& app() { return app_; }

private:
    void add_command(const api::Command& command) {
        const std::string name(command.name);
        const auto space = name.find(' ');
        const auto noun = name.substr(0, space);
        // A noun that is a command by itself needs no verb.
        const auto least = api::find_command(all_commands(), noun)->serve != nullptr ? 0 : 1;
        auto* parent =
            space == std::string::npos ? &app_ : app_.get_subcommand(noun)->require_subcommand(least, 1);
        auto* added = parent->add_subcommand(name.substr(space + 1), std::string(command.help));
        // A verb's callback runs before its noun's.
        added->callback([this, &command] {
            check_choices(command);
            if (invocation_.command != nullptr) return;
            invocation_.command = &command;
            invocation_.request["command"] = command.name;
        });

        CLI::App* settings = nullptr;
        std::map<std::string, CLI::Option*> options;
        for (const auto& option : command.options) {
            if (option.use == api::Option::Use::socket) continue;
            if (option.is_setting && settings == nullptr)
                settings = added->add_option_group("Settings")->require_option();
            options[option.names] = add_option(option.is_setting ? *settings : *added, option);
        }
        for (const auto& option : command.options) {
            for (const auto& other : option.needs) options.at(option.names)->needs(options.at(other));
            for (const auto& other : option.excludes) options.at(option.names)->excludes(options.at(other));
        }
    }

    void check_choices(const api::Command& command) const {
        std::map<std::string_view, std::pair<std::string, int>> choices;
        for (const auto& option : command.options) {
            if (option.one_of.empty()) continue;
            auto& [names, given] = choices[option.one_of];
            names += (names.empty() ? "" : " or ") + option.names;
            given += invocation_.has(option.key()) ? 1 : 0;
        }
        for (const auto& [word, choice] : choices)
            if (choice.second != 1) throw CLI::ValidationError("either " + choice.first + " is required");
    }

    CLI::Option* add_option(CLI::App& command, const api::Option& option) {
        using Kind = api::Option::Kind;
        const std::string help(option.help);
        const auto store = [this, key = option.key()](const std::string& value) {
            invocation_.request[key] = value;
        };
        if (option.kind == Kind::flag)
            return command.add_flag_callback(option.names, [store] { store("true"); }, help);
        auto* added = option.kind == Kind::files
                          ? command.add_option(option.names, invocation_.files, help)
                          : command.add_option_function<std::string>(option.names, store, help);
        if (option.kind == Kind::repeated) added->join(',');
        if (!option.type.empty()) added->type_name(std::string(option.type));
        if (const auto [least, most] = option.range.value_or(std::pair(0.0, 0.0)); option.range)
            added->check((std::trunc(least) == least ? CLI::Range(std::lround(least), std::lround(most))
                                                     : CLI::Range(least, most))
                             .description(""));
        return added->required(option.required);
    }

    CLI::App app_{"Shows and changes what savid does.", "savictl"};
    cli::Invocation& invocation_;
};

Exit run(int argc, char** argv) {
    cli::Invocation invocation{.socket = Instance().socket};
    Grammar grammar(invocation);
    try {
        grammar.app().parse(argc, argv);
    } catch (const CLI::ParseError& error) {
        if (error.get_exit_code() == 0) return static_cast<Exit>(grammar.app().exit(error));
        const auto unknown = grammar.app().remaining(true);
        api::print_problem("savictl: ",
                           unknown.empty() ? error.what() : "did not expect '" + unknown.front() + "'");
        api::print_problem("", "Run with --help for the usage.");
        return Exit::usage;
    }
    return cli::run(invocation);
}

}  // namespace

int main(int argc, char** argv) try {
    const auto status = run(argc, argv);
    if (std::fflush(stdout) != 0)
        throw std::system_error(errno, std::generic_category(), "cannot write the output");
    return static_cast<int>(status);
} catch (const std::exception& error) {
    api::print_problem("savictl: ", error.what());
    return static_cast<int>(Exit::failure);
}
