// Checks the declaration of a NIC.
#include <fmt/core.h>

#include <algorithm>

#include "api/plan/planners.hpp"
#include "core/explain/explain.hpp"
#include "util/text.hpp"

namespace savi {
namespace {

Result<> check_texts(const DeclareNic& change) {
    if (trimmed(change.guest).empty()) return Failure("the ID of a guest cannot be empty");
    if (std::max(change.guest.size(), change.name.value_or("").size()) > max_guest_text_bytes)
        return Failure(
            fmt::format("the ID and the name of a guest have at most {} bytes each", max_guest_text_bytes));
    if (change.addresses.size() > max_addresses_per_nic)
        return Failure(
            fmt::format("a NIC has at most {} addresses: declare a prefix instead", max_addresses_per_nic));
    if (change.mac.is_zero() || change.mac.is_multicast())
        return Failure(to_string(change.mac) + " is no host's MAC");
    return {};
}

/// The NIC's bridge and VLAN, if known. If savid guards only one link, that is assumed.
std::optional<std::pair<std::string, Vlan>> link_of(const Nic& nic, const Model& model) {
    if (const Port* port = model.ports().find(nic.port); port != nullptr && port->has_anchors())
        return std::pair(port->bridge_name, port->link_of(nic.vlan).vlan);
    if (!nic.bridge.empty()) return std::pair(nic.bridge, nic.link_vlan);
    const Port* only = nullptr;
    for (const auto& [index, port] : model.ports().all())
        if ((port.role == Role::bridge || port.role == Role::routed) && std::exchange(only, &port) != nullptr)
            return std::nullopt;
    if (only == nullptr || only->role != Role::bridge || only->vlans) return std::nullopt;
    return std::pair(only->name, nic.vlan);
}

Result<> check_address(const Prefix& prefix, const Nic& nic, const Guest& guest, const Model& model) {
    const auto link = link_of(nic, model);
    for (const auto& [owner, other] : model.guests().with(prefix)) {
        if (other->mac == nic.mac) continue;
        if (owner->label.id == guest.label.id
                ? other->port == nic.port && other->vlan == nic.vlan
                : link && link == link_of(*other, model) &&
                      precedence(declaration_of(*owner, prefix), declaration_of(guest, prefix)) ==
                          Verdict::wins)
            return Failure(fmt::format("{} is declared for the guest {}, with the MAC {}", to_string(prefix),
                                       in_quotes(owner->label.shown()), to_string(other->mac)));
    }
    const Port* port = model.ports().find(nic.port);
    if (port == nullptr || !port->has_anchors()) return {};
    if (model.facts().is_infrastructure({port->link_of(nic.vlan), prefix}))
        return Failure(to_string(prefix) + " belongs to a router or to this host");
    for (const Binding* row : model.table().at({port->link_of(nic.vlan), prefix}))
        if (row->key.method == Method::manual && row->source != Source::guest &&
            row->key.port != port->index &&
            std::ranges::none_of(guest.nics, [&](const Nic& own) { return own.bound().contains(prefix); }))
            return Failure(describe_owner(model, prefix, *row) + ". Remove that binding first");
    const Binding* row = model.table().find({prefix, Method::manual, port->seen_as(nic.vlan), port->index});
    if (row != nullptr && row->source == Source::file && !row->macs.empty() && !row->names_mac(nic.mac))
        return Failure(fmt::format("{} is bound to another MAC by {}: {}", to_string(prefix),
                                   info_of(row->source).description, info_of(row->source).how_to_change));
    return {};
}

}  // namespace

Result<Guest> plan_nic(Guest present, const DeclareNic& change, const Settings& settings, const Model& model,
                       Quota& quota) {
    if (auto sound = check_texts(change); !sound) return Failure(sound.error());
    if (const auto other = model.guests().find(change.mac); other && other.guest->label.id != change.guest)
        return Failure(fmt::format("the MAC {} is declared for the guest {}. Delete that NIC first",
                                   to_string(change.mac), in_quotes(other.guest->label.shown())));
    present.label = {change.guest, change.name.value_or(present.label.name)};
    auto nic = std::ranges::find(present.nics, change.mac, &Nic::mac);
    if (nic == present.nics.end()) {
        if (present.nics.size() == max_nics_per_guest)
            return Failure(fmt::format("a guest has at most {} NICs", max_nics_per_guest));
        if (model.guests().nics().size() >= max_nics)
            return Failure(fmt::format("savid takes at most {} NICs", max_nics));
        nic = present.nics.insert(nic, {.mac = change.mac, .serial = model.guests().next_serial()});
    }
    const auto earlier = nic->addresses.size();
    if (!nic->is_present() || nic->port != change.port || nic->vlan != change.vlan) {
        nic->presence = Presence::pending;
        nic->index = IfIndex::none;
    }
    if (nic->vlan != change.vlan) nic->link_vlan = change.vlan;
    nic->unverified = false;
    nic->port = change.port;
    nic->vlan = change.vlan;
    const std::set distinct(change.addresses.begin(), change.addresses.end());
    nic->addresses.assign(distinct.begin(), distinct.end());

    for (const auto& prefix : distinct)
        if (auto free = check_address(prefix, *nic, present, model); !free) return Failure(free.error());
    if (const Port* found = model.ports().find(nic->port); found != nullptr && found->has_anchors()) {
        const auto port = settings.make_port(*found, {.id = change.guest, .name = present.label.name});
        for (const auto family : families)
            if (const auto most = port.policy[family].max_bindings;
                std::cmp_greater(std::ranges::count(distinct, family, &Prefix::family), most))
                return Failure(fmt::format("{} has a max_bindings of {} for {}", printable(port.name), most,
                                           to_string(family)));
    }
    for (auto count = earlier; count < distinct.size(); ++count)
        if (auto taken = quota.take_for_guest(count); !taken) return Failure(taken.error());
    return present;
}

}  // namespace savi
