// A row of the table of commands. The table drives savictl's parser and help, and savid's dispatch.
#pragma once

#include <algorithm>
#include <span>
#include <vector>

#include "api/protocol/messages.hpp"

namespace savi::api {

class Request;

struct Option {
    enum class Kind : std::uint8_t { value, flag, repeated, files };
    /// Whether the option exists on the command line, in requests, or both.
    enum class Use : std::uint8_t { everywhere, savictl, socket };

    /// "--dry-run", a positional "address", or both as in "port,--port".
    std::string names;
    std::string_view help;
    /// The value's placeholder in help and completion: "N", "FILE", "true|false".
    std::string_view type;
    Kind kind = Kind::value;
    Use use = Use::everywhere;
    bool required = false;
    /// The command needs at least one of the options with this flag.
    bool is_setting = false;
    /// A group's name. The command needs exactly one option of each group.
    std::string_view one_of;
    std::vector<std::string> needs;
    std::vector<std::string> excludes;
    /// The bounds of a number that savictl uses itself. It is an integer if the lower bound is.
    std::optional<std::pair<double, double>> range;

    /// The option's key in a request, such as "dry_run".
    [[nodiscard]] std::string key() const;
};

struct Command {
    /// One word, or a noun and a verb. The noun has an earlier row of its own, with only a name and help.
    std::string_view name;
    std::string_view help;
    std::vector<Option> options;
    /// savid's handler. Null if savictl carries out the command itself.
    void (*serve)(const Request&) = nullptr;
    /// A handler that runs in savictl, and needs no savid.
    Json (*answer_locally)(const Arguments&) = nullptr;
    std::chrono::seconds timeout = default_timeout;
    /// A field of the answer that must be true for exit status 0.
    std::string_view success_field;
    /// A request for savi-agent, which savictl does not offer.
    bool socket_only = false;
    /// It changes nothing, so the group that may read can send it.
    bool only_reads = false;

    /// A command that takes the cursor "after" answers in pages, each with "rows" and "next".
    [[nodiscard]] bool is_paged() const { return std::ranges::count(options, "after", &Option::names) != 0; }
};

using CommandTable = std::span<const Command>;

const Command* find_command(CommandTable table, std::string_view name);

/// The built-in commands. all_commands() adds those of the features.
std::vector<Command> own_commands();

}  // namespace savi::api
