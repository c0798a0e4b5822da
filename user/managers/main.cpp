// savi-agent: all that talks to a manager or to etcd. savid and the managers run it, and people do not.
#include <fmt/core.h>
#include <sys/prctl.h>

#include <csignal>

#include "etcd/agent.hpp"
#include "kernel/capabilities.hpp"
#include "managers/follower.hpp"
#include "managers/hook.hpp"

namespace {

using namespace savi;

constexpr int exit_usage = 2;
constexpr const char* usage =
    R"(savi-agent tells savid of the guests of libvirt, Docker, Podman, CNI, Incus and Proxmox VE,
and talks to etcd for it. savid and the managers run it. See savi-agent(8).

Usage: savi-agent [--config FILE] libvirt-hook GUEST OPERATION ...
       savi-agent [--config FILE] podman-hook
       savi-agent follow MANAGER SOCKET [PATH...]
       savi-agent cluster
       CNI_COMMAND=... savi-agent
)";

/// For savid, and no longer than it lives.
int serve(const std::function<Result<>()>& work) {
    if (const auto dropped = drop_all_capabilities(); !dropped) return agent::exit_status_of(dropped);
    prctl(PR_SET_PDEATHSIG, SIGKILL);
    return agent::exit_status_of(work());
}

/// By hand, since the words of a hook are its manager's: a guest's name may look like an option.
int run(std::span<const std::string> words) {
    if (words.empty() && std::getenv("CNI_COMMAND") != nullptr) return agent::run_cni_plugin();
    std::filesystem::path config = default_config_file;
    if (words.size() > 1 && words[0] == "--config") {
        config = words[1];
        words = words.subspan(2);
    }
    const auto command = words.empty() ? "" : words[0];
    if (command == "libvirt-hook") return agent::run_libvirt_hook(config, words.subspan(1));
    if (command == "podman-hook") return agent::run_podman_hook(config);
    if (command == "follow" && words.size() > 2 && parse_manager(words[1]) != Manager::none)
        return serve([&] {
            return agent::follow(parse_manager(words[1]), words[2], {words.begin() + 3, words.end()});
        });
    if (command == "cluster") return serve([] { return etcd::serve_savid(STDIN_FILENO); });
    const bool was_asked = command == "--help" || command == "--version";
    fmt::print(was_asked ? stdout : stderr, "{}",
               command == "--version" ? "savi-agent " SAVI_VERSION "\n" : usage);
    return was_asked ? 0 : exit_usage;
}

}  // namespace

int main(int argc, char** argv) try {
    return run(std::vector<std::string>(argv + 1, argv + argc));
} catch (const std::exception& error) {
    api::print_problem("savi-agent: ", error.what());
    return 1;
}
