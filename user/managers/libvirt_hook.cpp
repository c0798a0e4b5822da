// libvirt's qemu hook. It prints nothing to stdout, which libvirt would take for the domain's new XML.
#include <unistd.h>

#include "managers/hook.hpp"
#include "managers/libvirt.hpp"

namespace savi::agent {
namespace {

Result<> guard_domain(const StartHook& hook) {
    const auto domain = and_then(read_standard_input(), [](const std::string& text) {
        return libvirt::parse_domain(text, "libvirt's XML");
    });
    if (!domain) return Failure(domain.error());
    if (domain->devices.empty()) return {};
    const auto interfaces = Interfaces::open();
    if (!interfaces) return Failure(interfaces.error());
    libvirt::Host host(hook.paths());
    View view;
    if (auto added = host.add_networks(view); !added) return added;
    host.add_domain(view, *domain, &*interfaces);
    libvirt::add_carried(view, *domain);
    return hook.guard(view, domain->label.id);
}

}  // namespace

/// "start" also comes with a restore and an incoming migration, when the taps exist and QEMU does not yet.
int run_libvirt_hook(const std::filesystem::path& config_file, std::span<const std::string> words) {
    if (words.size() < 2 || words[1] != "start") return 0;
    // A user's own libvirtd runs the hook as that user. savid guards such a guest's tap when it joins a
    // bridge.
    if (geteuid() != 0) return 0;
    const StartHook hook(Manager::libvirt, config_file);
    return hook.is_on() ? exit_status_of(hook.judge(guard_domain(hook), words[0])) : 0;
}

}  // namespace savi::agent
