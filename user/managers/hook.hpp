// What the hooks share. A manager waits for each before it lets a guest run.
#pragma once

#include "config/config.hpp"
#include "managers/session.hpp"

namespace savi::agent {

inline constexpr std::chrono::seconds hook_timeout(3);

class StartHook {
public:
    /// A file that does not exist has the defaults.
    StartHook(Manager manager, const std::filesystem::path& config_file);

    [[nodiscard]] bool is_on() const { return settings_.enabled; }
    [[nodiscard]] const Paths& paths() const { return settings_.paths; }
    [[nodiscard]] const std::filesystem::path& socket() const { return socket_; }
    [[nodiscard]] Result<Session> connect() const { return Session::open(manager_, socket_, hook_timeout); }
    [[nodiscard]] Result<Declared> declared() const;

    /// Declares the view's guests, and returns once their ports are guarded. A port that no section covers is
    /// an error only for CNI, where the operator has asked for this very port.
    Result<> guard(const View& view, const std::string& starting) const;
    /// The refusal for a guest that could not be guarded, or nothing if it may start all the same.
    [[nodiscard]] Result<> judge(const Result<>& guarded, std::string_view guest) const;

private:
    Manager manager_;
    std::filesystem::path config_file_;
    ManagerConfig settings_;
    std::filesystem::path socket_;
    bool enforces_ = true;
};

Result<std::string> read_standard_input();

/// Each returns the exit status. The words are those that libvirt passes.
int run_libvirt_hook(const std::filesystem::path& config_file, std::span<const std::string> words);
int run_podman_hook(const std::filesystem::path& config_file);
int run_cni_plugin();

/// Prints a refusal.
int exit_status_of(const Result<>& verdict);

}  // namespace savi::agent
