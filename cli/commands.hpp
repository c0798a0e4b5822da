// Carries out a command of savictl.
#pragma once

#include "client.hpp"
#include "datapath/interfaces.hpp"

namespace savi::cli {

enum class Exit : std::uint8_t { success = 0, failure = 1, usage = 2 };

struct Invocation {
    std::string socket;
    bool json = false;
    /// "command" names it, and the rest are its arguments.
    Request request;
    /// Of binding import.
    std::vector<std::string> files;

    [[nodiscard]] bool has(const std::string& key) const { return request.contains(key); }
    [[nodiscard]] std::string value(const std::string& key, const std::string& otherwise = "") const {
        return has(key) ? request.at(key) : otherwise;
    }
};

Exit run(const Invocation& invocation);

/// The commands that are more than a request and its answer.
Result<Exit> import_bindings(Client& client, const Invocation& invocation);
Result<Exit> export_bindings(Client& client, const Invocation& invocation);
Result<Exit> show_drops(Client& client, const Invocation& invocation);
Result<Exit> show_history(Client& client, const Invocation& invocation);
Result<Exit> show_top(Client& client, const Invocation& invocation);
Result<Exit> run_doctor(const Invocation& invocation);

/// For the commands that ask the kernel about the ports that savid has listed.
Result<> check_namespace(const Json& ports, const Interfaces& interfaces);

}  // namespace savi::cli
