#include "core/explain/guest_warnings.hpp"

#include <fmt/format.h>

#include "core/explain/explain.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

std::string describe_user(const PortUser& user) {
    if (!user.guest.id.empty()) return "the guest " + printable(user.guest.shown());
    const auto mac = to_string(user.mac);
    return user.mac.octets.front() == 0 ? "the guest whose MAC ends in " + mac.substr(3)
                                        : "the guest with the MAC " + mac;
}

}  // namespace

std::vector<std::string> guest_warnings(const Model& model, Time now) {
    std::vector<std::string> found;
    for (const auto& [index, successor] : model.port_users().successors())
        found.push_back(fmt::format(
            "{0} has another guest, which inherits the settings and manual bindings of that name: they were "
            "made for "
            "{1}, and now apply to {2}. Remove them with 'savictl port set {0} --reset' and 'savictl binding "
            "del --port "
            "{0} --all', or from the file. To keep them, set one again, or reload for those in the file",
            printable(successor.present.port), describe_user(successor.earlier),
            describe_user(successor.present)));
    for (const auto& [index, entry] : model.mac_guard().bpdus().entries())
        if (const Port* port = model.ports().find(index);
            port != nullptr && !port->policy.block_bpdu && entry.due > now)
            found.push_back(
                fmt::format("{} has sent a spanning tree BPDU. A switch with BPDU guard would shut down this "
                            "host's uplink for that: "
                            "set block_bpdu for the port, unless a bridge belongs behind it",
                            describe_port(model, *port, entry.value)));
    for (const auto& [mac, declared] : model.guests().nics())
        for (const auto& prefix : declared.nic->addresses)
            if (const auto older = model.guest_tracker().older_owner(declared, prefix))
                found.push_back(fmt::format(
                    "{} is declared for two guests on {}. {} was first, so {} does not get it",
                    to_string(prefix), printable(older.nic->bridge), printable(older.guest->label.shown()),
                    printable(declared.guest->label.shown())));
    return found;
}

}  // namespace savi
