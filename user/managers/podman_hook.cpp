// The OCI hook for the stage createRuntime, at which the network is set up and the container has not run.
#include <fcntl.h>
#include <fmt/core.h>
#include <sched.h>

#include <algorithm>
#include <future>

#include "api/protocol/documents.hpp"
#include "kernel/netlink/host_facts.hpp"
#include "managers/hook.hpp"
#include "util/files.hpp"
#include "util/text.hpp"

namespace savi::agent {
namespace {

/// A user's containers have no port on the host's bridges, and no way to savid.
bool is_rootless() {
    const auto map = read_file("/proc/self/uid_map", 1).value_or("0 0");
    const auto fields = words(trimmed(map));
    return geteuid() != 0 || (fields.size() > 1 && fields[1] != "0");
}

Result<Interfaces> interfaces_of(const std::string& network_namespace) {
    const auto enter = [&]() -> Result<Interfaces> {
        const FileDescriptor space(open(network_namespace.c_str(), O_RDONLY | O_CLOEXEC));
        if (!space || setns(space.get(), CLONE_NEWNET) != 0)
            return Failure(fmt::format("cannot enter {}: {}", network_namespace, error_text()));
        return Interfaces::open();
    };
    return std::async(std::launch::async, enter).get();  // a namespace belongs to a thread
}

Result<> guard_container(const StartHook& hook, const Document& state) {
    const auto id = text_at(state, "id");
    const auto& process = member(state, "pid");
    if (id.empty() || !process.is_number_unsigned())
        return Failure("the container's state has no ID or no process");
    const auto space = fmt::format("/proc/{}/ns/net", process.get<std::uint64_t>());
    std::error_code ignored;
    if (std::filesystem::equivalent(space, "/proc/self/ns/net", ignored)) return {};
    const auto outside = Interfaces::open();
    const auto inside = interfaces_of(space);
    if (!outside || !inside) return Failure(outside ? inside.error() : outside.error());

    View view;
    auto& guest = view.guests[id] = {{id, ""}, {}};
    const auto space_id = namespace_id_of(space);
    for (const auto& [index, port] : outside->all()) {
        const Interface* own =
            space_id && port.peer_namespace == space_id ? inside->find(port.peer) : nullptr;
        if (own == nullptr || port.kind != "veth") continue;
        StatedNic nic{.mac = own->mac};
        place_on(nic, port, *outside);
        nic.place = StatedNic::Place::inspected;
        for (const auto& [address, on] : inside->host_addresses())
            if (on == own->index && !address.is_link_local()) nic.addresses.emplace_back(address);
        guest.nics.push_back(std::move(nic));
    }
    // In a user namespace the network is set up after this hook, and only Podman's API tells of it.
    if (guest.nics.empty() &&
        std::filesystem::equivalent(fmt::format("/proc/{}/ns/user", process.get<std::uint64_t>()),
                                    "/proc/self/ns/user", ignored))
        return {};
    if (auto declared = hook.guard(view, id); !declared) return declared;

    // After the declaration, so that of two containers that start together one sees both.
    const auto known = hook.declared();
    if (!known) return Failure(known.error());
    std::ranges::copy(known->further_bridges(*outside), std::inserter(view.bridges, view.bridges.end()));
    return view.bridges.empty() ? Result<>() : hook.guard(view, id);
}

}  // namespace

int run_podman_hook(const std::filesystem::path& config_file) {
    if (is_rootless()) return 0;
    const StartHook hook(Manager::podman, config_file);
    if (!hook.is_on()) return 0;
    const auto state = and_then(read_standard_input(), parse_document);
    if (!state)
        return exit_status_of(hook.judge(Failure("the container's state: " + state.error()), "a container"));
    // CRI-O reads the same directory of hooks. Its pods come by CNI.
    if (text_at(member(*state, "annotations"), "io.container.manager") != "libpod") return 0;
    return exit_status_of(hook.judge(guard_container(hook, *state), text_at(*state, "id").substr(0, 12)));
}

}  // namespace savi::agent
