// savid: the command line.
#include <sys/stat.h>

#include <CLI/CLI.hpp>
#include <csignal>

#include "daemon/daemon.hpp"
#include "features/all.hpp"
#include "util/log.hpp"
#include "util/text.hpp"

namespace {

using namespace savi;

constexpr int exit_failure = 1;
constexpr int exit_usage = 2;

/// Flags add to the file, and win over it.
struct Arguments {
    std::string config;
    std::vector<std::string> bridges;
    std::vector<std::string> trusted;
    std::vector<std::string> ports;
    std::optional<std::string> socket, state_dir, pin_dir, agentx, metrics, mode, hook;

    void declare(CLI::App& app) {
        const auto check = [](auto parse) {
            return [parse](const std::string& text) {
                const auto parsed = parse(text);
                return parsed ? std::string() : parsed.error();
            };
        };
        const auto glob = check(parse_interface_glob);
        app.add_option("-c,--config", config,
                       std::string("Configuration file (default: ") + default_config_file + ")")
            ->type_name("FILE");
        auto* bridge = app.add_option("--bridge", bridges,
                                      "Guard every port of this bridge, or of those that match this glob")
                           ->check(glob);
        app.add_option("--trust", trusted, "Trust this port of the bridge, such as its uplink")
            ->check(glob)
            ->needs(bridge);
        app.add_option("--port", ports, "Guard this routed port, which is on no bridge")->check(glob);
        app.add_option("--mode", mode, "enforce, or monitor to count and drop nothing")
            ->check(
                check([](std::string_view text) { return parse_setting(info_of(PortSetting::mode), text); }))
            ->type_name("enforce|monitor");
        app.add_option("--hook", hook, "auto, xdp or tc")->check(check(parse_hook))->type_name("auto|xdp|tc");
        app.add_option("--socket", socket, "Control socket")
            ->type_name("PATH")
            ->check(check(parse_socket_path));
        app.add_option("--state-dir", state_dir, "Directory of the database")->type_name("PATH");
        app.add_option("--pin-dir", pin_dir, "Directory on bpffs for the maps and programs")
            ->type_name("PATH");
        app.add_option("--agentx", agentx, "AgentX socket of snmpd")->type_name("PATH");
        app.add_option("--metrics", metrics, "Serve Prometheus metrics here, such as 127.0.0.1:9513")
            ->type_name("ADDRESS:PORT")
            ->check(check(parse_endpoint));
        app.set_version_flag("--version", "savid " SAVI_VERSION);
    }

    [[nodiscard]] Result<Config> read_config() const {
        std::error_code ignored;
        const auto file_time = std::filesystem::last_write_time(config, ignored);
        auto result = config.empty() ? Config{} : load_config(config);
        if (result) {
            result->file = std::filesystem::absolute(config, ignored);
            result->file_time = file_time;
        }
        if (!result) return result;
        for (const auto& name : bridges) {
            auto rule = std::ranges::find(result->bridges, name, &BridgeRule::name);
            if (rule == result->bridges.end()) rule = result->bridges.insert(rule, {name, {}});
            rule->enabled = true;
            std::ranges::copy(trusted, std::back_inserter(rule->trusted));
        }
        for (const auto& name : ports) result->ports.push_back({name, {}});
        if (socket) result->instance.socket = *socket;
        if (state_dir) result->instance.state_dir = *state_dir;
        if (pin_dir) result->instance.pin_dir = *pin_dir;
        if (agentx) result->instance.agentx = *agentx;
        if (metrics) result->instance.metrics = parse_endpoint(*metrics).value();
        if (hook) result->hook = parse_hook(*hook).value();
        if (mode)
            result->every_port.set(PortSetting::mode, std::nullopt,
                                   parse_setting(info_of(PortSetting::mode), *mode).value());
        return result;
    }
};

int run(int argc, char** argv) {
    CLI::App app("Source address validation: stops guests from using addresses that are not theirs.",
                 "savid");
    app.footer(
        "Example: savid --bridge br0 --trust eth0\nFiltering outlives savid. End it with 'savictl detach'.");
    Arguments arguments;
    arguments.declare(app);
    try {
        app.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
        return app.exit(error) == 0 ? 0 : exit_usage;
    }
    if (arguments.config.empty() && arguments.bridges.empty() && arguments.ports.empty()) {
        arguments.config = default_config_file;
        if (!std::filesystem::exists(default_config_file)) {
            log::error("nothing to guard: give --bridge NAME --trust UPLINK, or --config FILE, or write {}",
                       default_config_file);
            return exit_usage;
        }
    }

    umask(S_IRWXG | S_IRWXO);
    std::signal(SIGPIPE, SIG_IGN);
    std::signal(SIGXFSZ, SIG_IGN);
    std::signal(SIGHUP, SIG_IGN);  // until there is something to reload
    const auto outcome = run_daemon([&] { return arguments.read_config(); });
    if (!outcome) log::error("{}", outcome.error());
    return outcome ? 0 : exit_failure;
}

}  // namespace

int main(int argc, char** argv) {
    int status = exit_failure;
    try {
        status = run(argc, argv);
    } catch (const std::exception& error) {
        log::write(log::Level::error, error.what());
    }
    log::finish();
    std::cout.flush();
    // No static destructors: a thread that hangs on snmpd or on stderr may still use what they would free.
    std::_Exit(status);
}
