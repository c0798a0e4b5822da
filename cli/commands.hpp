// Carries out a command of savictl.
#pragma once

#include "api/commands/command.hpp"
#include "api/protocol/client.hpp"
#include "kernel/netlink/interfaces.hpp"
#include "printers.hpp"

namespace savi::cli {

enum class Exit : std::uint8_t { success = 0, failure = 1, usage = 2 };

struct Invocation {
    const Command* command = nullptr;
    std::string socket;
    bool json = false;
    Arguments request;
    /// Of binding import.
    std::vector<std::string> files;

    [[nodiscard]] bool has(const std::string& key) const { return request.contains(key); }
    [[nodiscard]] std::string value(const std::string& key, const std::string& otherwise = "") const {
        return has(key) ? request.at(key) : otherwise;
    }
    /// As JSON, or by the command's printer.
    [[nodiscard]] Exit show(const Json& answer) const;
};

Exit run(const Invocation& invocation);

/// The commands that are more than a request and its answer. They may also fail by throwing BadRequest.
Result<Exit> check_file(const Invocation& invocation);
Result<Exit> write_first_config(const Invocation& invocation);
Result<Exit> run_doctor(const Invocation& invocation);
Result<Exit> detach_filter(const Invocation& invocation);
Result<Exit> stand_by(const Invocation& invocation);
Result<Exit> import_files(Client& client, const Invocation& invocation);
Result<Exit> export_bindings(Client& client, const Invocation& invocation);
Result<Exit> show_drops(Client& client, const Invocation& invocation);
Result<Exit> show_events(Client& client, const Invocation& invocation);
Result<Exit> show_history(Client& client, const Invocation& invocation);
Result<Exit> show_audit(Client& client, const Invocation& invocation);
Result<Exit> back_up(Client& client, const Invocation& invocation);
Result<Exit> restore(Client& client, const Invocation& invocation);
Result<Exit> show_top(Client& client, const Invocation& invocation);

/// For the commands that ask the kernel about the ports that savid has listed.
Result<> check_namespace(const Json& ports, const Interfaces& interfaces);

}  // namespace savi::cli
