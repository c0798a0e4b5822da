#include "core/explain/guest_warnings.hpp"

#include <fmt/core.h>

#include <algorithm>

#include "core/explain/explain.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

using Warnings = std::vector<std::string>;

std::string describe_user(const GuestLabel& guest, const MacAddress& mac) {
    if (!guest.id.empty()) return "the guest " + printable(guest.shown());
    return mac.octets.front() == 0 ? "the guest whose MAC ends in " + to_string(mac).substr(3)
                                   : "the guest with the MAC " + to_string(mac);
}

/// Restrictions go on applying, so a name that was given only those needs no word.
bool lacks_anything(const Model& model, const Port& port) {
    return port.policy.lacks_settings ||
           std::ranges::any_of(model.table().on_port(port.index), [&](const Binding* row) {
               return row->key.method == Method::manual && port.guest.lacks(row->source, row->macs);
           });
}

void add_strangers(const Model& model, Warnings& found) {
    for (const auto& [index, port] : model.ports().all()) {
        if (!port.guest.mac || !lacks_anything(model, port)) continue;
        const PortNote* note = model.notes().find(
            port.guest.withheld.file ? PortNote::Kind::file_user : PortNote::Kind::runtime_user, port.name);
        if (note == nullptr || note->macs.empty()) continue;
        found.push_back(
            fmt::format("{0} has another guest, which does not get the settings and manual bindings of that "
                        "name: they were made for {1}, and not for {2}. "
                        "To give them to it, run 'savictl port set {0} --hand-over'",
                        printable(port.name), describe_user(note->guest, note->macs.front()),
                        describe_user(model.guests().label_of(port, {}), *port.guest.mac)));
    }
}

void add_bpdus(const Model& model, Time now, Warnings& found) {
    for (const auto& [index, entry] : model.mac_guard().bpdus().entries())
        if (const Port* port = model.ports().find(index);
            port != nullptr && !port->policy.block_bpdu && entry.due > now)
            found.push_back(
                fmt::format("{} has sent a spanning tree BPDU. A switch with BPDU guard would shut down this "
                            "host's uplink for that: "
                            "set block_bpdu for the port, unless a bridge belongs behind it",
                            describe_port(model, *port, entry.value)));
}

/// A link that has only one IP version needs no word about the other.
void add_closed_forwarding(const Model& model, Warnings& found) {
    const auto& rules = model.forwarding();
    for (const auto index : model.ports().forwarders()) {
        const Port& port = model.ports().all().at(index);
        const auto links = rules.links_of(port);
        const auto is_open = [&](Family family) {
            return std::ranges::any_of(links,
                                       [&](const Link& link) { return rules.knows_subnet(link, family); });
        };
        const auto uses = [&](Family family) {
            return std::ranges::any_of(model.table().on_port(index), [&](const Binding* row) {
                return row->key.prefix.family() == family && !row->key.prefix.address().is_link_local();
            });
        };
        for (const auto family : families)
            if (port.validates(family) && !port.policy.blocks(family) && !is_open(family) &&
                (uses(family) || std::ranges::none_of(families, is_open)))
                found.push_back(describe_port(model, port, {}) + ": " +
                                explain_closed_forwarding(port, family));
    }
}

/// The running guest on the same link that was given the prefix first, unless that is this one.
GuestNic first_with(const Model& model, const Prefix& prefix, const GuestNic& declared) {
    GuestNic first;
    for (const auto& other : model.guests().with(prefix))
        if (other.nic->is_present() && other.nic->may_be_on(declared.nic->bridge, declared.nic->link_vlan) &&
            (!first || other.nic->serial < first.nic->serial))
            first = other;
    return first.guest != declared.guest ? first : GuestNic{};
}

void add_overlaps(const Model& model, const GuestNic& declared, const Prefix& prefix, Warnings& found) {
    const auto name = [](const GuestNic& any) { return printable(any.guest->label.shown()); };
    if (const auto older = model.guest_tracker().older_owner(declared, prefix))
        return found.push_back(
            fmt::format("{} is declared for two guests on {}. {} was first, so {} does not get it",
                        to_string(prefix), printable(older.nic->bridge), name(older), name(declared)));
    if (!declared.nic->is_present()) return;
    if (const auto first = first_with(model, prefix, declared))
        found.push_back(fmt::format(
            "{0} is given to two guests on {1}, {2} and {3}. Both may send from it{4}", to_string(prefix),
            printable(first.nic->bridge), name(first), name(declared),
            prefix.is_address() ? ", and " + name(first) + " answers ARP and ND for as long as it is alive"
                                : ""));
    for (const auto& wider : model.guests().covering(prefix))
        if (const auto outer = first_with(model, wider, declared))
            found.push_back(
                fmt::format("{} of the guest {} is inside {} of the guest {}, which has only the rest",
                            to_string(prefix), name(declared), to_string(wider), name(outer)));
}

}  // namespace

std::vector<std::string> guest_warnings(const Model& model, Time now) {
    Warnings found;
    add_strangers(model, found);
    add_bpdus(model, now, found);
    add_closed_forwarding(model, found);
    for (const auto& [mac, declared] : model.guests().nics())
        for (const auto& prefix : declared.nic->addresses) add_overlaps(model, declared, prefix, found);
    for (const auto& [key, first] : model.shared_addresses().first_elsewhere())
        if (const Binding* row = model.table().find(key))
            found.push_back(
                fmt::format("{0} is given to two guests, {1} on the host {2} and {3}. Both may send from it, "
                            "and {1} answers ARP and ND for as long as it is alive",
                            to_string(key.prefix), printable(first.guest.shown()), printable(first.host),
                            printable(model.named(*row).guest.shown())));
    return found;
}

}  // namespace savi
