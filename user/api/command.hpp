// A row of the table of commands, from which savictl's grammar and help, and savid's dispatch, all follow.
#pragma once

#include <chrono>
#include <map>
#include <optional>
#include <span>

#include "api/listing.hpp"
#include "util/result.hpp"

namespace savi::api {

class Request;

/// By their keys, and as the user typed them.
using Arguments = std::map<std::string, std::string>;

struct Option {
    enum class Kind : std::uint8_t { value, flag, repeated, files };
    /// Where it exists.
    enum class Use : std::uint8_t { everywhere, savictl, socket };

    /// "--dry-run", a positional "address", or both as in "port,--port".
    std::string names;
    std::string_view help;
    /// How help and completion name its value: "N", "FILE", "true|false".
    std::string_view type;
    Kind kind = Kind::value;
    Use use = Use::everywhere;
    bool required = false;
    /// Of the options so marked, the command needs at least one.
    bool is_setting = false;
    /// Of the options with the same word here, the command needs exactly one.
    std::string_view one_of;
    std::vector<std::string> needs;
    std::vector<std::string> excludes;
    /// For a number that savictl uses itself. It is whole if the lower end is.
    std::optional<std::pair<double, double>> range;

    /// In a request: "dry_run".
    [[nodiscard]] std::string key() const;
};

/// How long a client waits for savid's answer.
constexpr std::chrono::seconds usual_patience{30};

struct Command {
    /// One word, or a noun and a verb. The noun has an earlier row of its own, with only a name and help.
    std::string_view name;
    std::string_view help;
    std::vector<Option> options;
    /// savid's answer. A command that has none is not a request.
    void (*serve)(const Request&) = nullptr;
    /// savictl's own answer, for which it needs no savid.
    Result<Json> (*answer_locally)(const Arguments&) = nullptr;
    std::chrono::seconds patience = usual_patience;
    /// The answer comes in pages, of "rows" and "next".
    bool paged = false;
    /// How savictl shows the answer: as rows, or else by a function.
    std::optional<Listing> listing;
    void (*print)(const Json& answer) = nullptr;
    /// A field of the answer that must be true for exit status 0.
    std::string_view success_field;
    /// savictl does not offer it.
    bool socket_only = false;
};

using CommandTable = std::span<const Command>;

const Command* find_command(CommandTable table, std::string_view name);

/// Those of savi itself. features/all.hpp adds the rest.
std::vector<Command> own_commands();

}  // namespace savi::api
