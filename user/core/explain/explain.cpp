#include "core/explain/explain.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "util/text.hpp"

namespace savi {
namespace {

/// What has reached a limit.
std::string name_of_subscriber(const Port& port, Vlan seen) {
    return printable(port.name) +
           (port.has_subscribers() && seen.is_tagged() ? " vlan " + to_string(seen) : "");
}

std::string_view means_of(const Binding& row) {
    if (row.key.method == Method::manual) return row.source == Source::guest ? "its declaration" : "hand";
    if (row.key.method == Method::slaac) return "first come";
    return row.key.method == Method::dhcp ? "DHCP" : "SEND";
}

std::string tags_of(Vlan vlan) {
    return vlan.is_tagged() ? "VLAN " + to_string(vlan) : "untagged frames";
}

std::string explain_exclusion(const Model& model, const Claim& claim, const Binding& prefix) {
    if (const Binding* owner = model.table().owners_of(claim).front(); owner->key.prefix != prefix.key.prefix)
        return describe_owner(model, claim.prefix, *owner);
    if (model.facts().belongs_to_link(claim)) return "it belongs to a router or to this host";
    if (model.facts().link_prefix_length(claim) > prefix.key.prefix.length())
        return "also in a longer prefix, which is the link's own";
    return "it is declared for another guest, or bound on another routed port or host";
}

/// What the table says of the address, if anything.
std::optional<std::string> explain_by_rows(const Model& model, const Port& port, const Anchor& sender,
                                           const Claim& claim, DropReason reason) {
    auto rows = model.table().at(claim);
    const auto covering = model.table().covering(claim);
    rows.insert(rows.end(), covering.rbegin(), covering.rend());
    const auto address = to_string(claim.prefix);
    const bool is_excluded = !model.table().is_bound_to(sender, claim);
    const auto is_own_prefix = [&](const Binding* row) {
        return row->in_force() && row->is_anchored_at(sender);
    };
    if (const auto own = std::ranges::find_if(rows, is_own_prefix); own != rows.end() && is_excluded)
        return fmt::format("{} is in this port's prefix {}, but {}", address, to_string((*own)->key.prefix),
                           explain_exclusion(model, claim, **own));
    for (const Binding* row : rows) {
        if (!row->in_force() || !row->is_anchored_at(sender)) continue;
        if (reason == DropReason::arp_sender)
            return "the ARP packet for " + address + " names a MAC that is not bound to it";
        return address + " was bound only after this frame";
    }
    for (const Binding* row : rows)
        if (row->in_force() && row->key.port == port.index)
            return fmt::format("{}, but to the MAC {}", describe_owner(model, claim.prefix, *row),
                               to_string(row->mac()));
    for (const Binding* row : rows)
        if (row->in_force()) return describe_owner(model, claim.prefix, *row);
    for (const Binding* row : rows) {
        if (!row->is_anchored_at(sender)) continue;
        if (row->state == State::no_bind && port.guest.lacks(row->source, row->macs))
            return "the manual binding of " + address + " was made for an earlier guest on " +
                   printable(port.name);
        if (row->state == State::no_bind) return "the manual binding of " + address + " is not in force";
        if (row->state == State::init_bind)
            return address + " was requested, but no trusted DHCP server has granted it";
        return address + " is still being verified";
    }
    for (const Binding* row : model.table().on_any_link(claim.prefix))
        if (row->in_force() && row->key.port == port.index)
            return fmt::format("{} for {}, not for {}", describe_owner(model, claim.prefix, *row),
                               tags_of(row->key.vlan), tags_of(sender.vlan));
    return std::nullopt;
}

std::string explain_saturated(const Port& port) {
    return printable(port.name) +
           " has lost too many claims to guests of other hosts, and learns nothing new for now";
}

std::string explain_unbound(const Model& model, const Port& port, const Anchor& sender, const Claim& claim) {
    const auto address = to_string(claim.prefix);
    const auto family = claim.prefix.family();
    if (!claim.prefix.address().is_assignable()) return address + " cannot be a source";
    if (model.facts().is_infrastructure(claim) || model.facts().is_ipv4_router(claim))
        return address + " belongs to a router or to this host";

    if (model.prober().was_answered_upstream(claim))
        return address + " is in use by a host behind a trusted port";
    if (model.is_undecided(sender, claim)) return address + " is still being verified";
    for (const NamedBinding* dormant : model.dormant().covering(claim.prefix)) {
        if (model.dormant().is_reserved(*dormant) && model.dormant().is_on(*dormant, claim.link))
            return fmt::format("{} is reserved for the stopped guest {}", address,
                               printable(model.guests().find(dormant->nic).guest->label.shown()));
        if (dormant->binding.key.method == Method::dhcp && dormant->absent_since != never &&
            model.dormant().is_on(*dormant, claim.link))
            return fmt::format("{} has a dormant lease for the MAC {}, last on {}", address,
                               to_string(dormant->binding.mac()), printable(dormant->port));
        if (dormant->absent_since == never && dormant->port != port.name &&
            dormant->binding.key.vlan == sender.vlan)
            return fmt::format("{} has a binding that waits for the absent port {}", address,
                               printable(dormant->port));
    }
    if (model.dhcp().has_lost(claim, sender)) return address + " is not bound: its lease has ended";

    const bool first_come = model.policy().has_first_come(family);
    const auto candidate =
        make_binding(claim.prefix, first_come ? Method::slaac : Method::dhcp, sender, claim.link, never);
    const auto refusal =
        first_come ? model.admission().judge_self_assigned(candidate) : model.admission().judge(candidate);
    if (model.other_hosts().is_saturated(port.index))
        return address + " is not bound: " + explain_saturated(port);
    if (refusal == Refusal::port_full)
        return fmt::format("{} is not bound, and {} has reached its max_bindings of {}", address,
                           name_of_subscriber(port, sender.vlan), port.policy[family].max_bindings);
    if (refusal == Refusal::table_full)
        return address + " is not bound, and the table has reached its capacity";
    if (refusal == Refusal::declared)
        return address + " is declared for the guest " +
               printable(model.admission().declared_owner(candidate).guest->label.shown());
    if (refusal == Refusal::reserved) return address + " is not bound, and a preference reserves it";
    if (refusal == Refusal::not_given && model.facts().is_on_link(claim))
        return address + " was not given to this guest, and " + printable(port.name) + " has first_come off";
    if (refusal == Refusal::held) return address + " is a CGA, and this host has not proven it by SEND";
    if (!first_come) return address + " is not bound: no lease for it has been seen or imported";
    return address + (model.facts().is_on_link(claim)
                          ? " is not bound: this host has not claimed it, or not in time"
                          : " is not bound, and is in no on-link or delegated prefix");
}

/// What the settings that give a guest foreign sources have to do with this one, as a further sentence.
std::string explain_permissions(const Model& model, const Port& port, const Claim& claim, DropReason reason) {
    const auto& address = claim.prefix.address();
    const auto& facts = model.facts();
    if (!address.is_assignable() || address.is_link_local() || !model.table().owners_of(claim).empty() ||
        facts.belongs_to_link(claim) || !model.guests().holders_of(claim.prefix).empty())
        return {};
    std::string relay = model.screening().has_relayed(port.index) && !port.policy.dhcp_relay
                            ? ". If the guest has fetched it for a DHCP client, set dhcp_relay"
                            : "";
    if (reason != DropReason::unbound_source || facts.is_on_link(claim)) return relay;
    const bool can_open = model.forwarding().knows_subnet(claim.link, address.family());
    if (!port.policy.forwarding)
        return relay + (can_open && model.dormant().covering(claim.prefix).empty()
                            ? ". If the guest routes for it, set forwarding"
                            : "");
    if (!can_open) return ". " + explain_closed_forwarding(port, address.family());
    const auto* rule = model.forwarding().match(claim);
    if (rule == nullptr || rule->second.open) return {};
    const Port* other = model.ports().find(rule->second.guests_link.bridge);
    return fmt::format(". forwarding does not open {}, which is {}", to_string(rule->first.prefix),
                       rule->second.remote ? "a guest's on another host"
                       : other != nullptr  ? "a guest's on " + printable(other->name)
                                           : "this host's or another guest's");
}

std::string explain_rogue_router(const Model& model, const Port& port, const IpAddress& source) {
    const auto name = printable(port.name);
    const auto* fault = model.guest_routers().last_fault(port.index);
    switch (port.policy.router_advertisements) {
        case Adverts::none:
            return fmt::format(
                "{} acts as a router, but {} is not trusted, and does not have router_advertisements",
                to_string(source), name);
        case Adverts::routes:
            return fmt::format("{} {}, which router_advertisements = \"routes\" does not allow",
                               to_string(source), fault != nullptr ? *fault : "acts as a router");
        case Adverts::all: break;
    }
    return to_string(source) + ' ' +
           (fault != nullptr ? *fault : "sent an advertisement that savid was not there to screen");
}

std::string explain_dhcp(const Model& model, const Claim& claim, DropReason reason) {
    const auto owners = model.table().owners_of(claim);
    const auto address = to_string(claim.prefix);
    const auto holder = owners.empty() ? address + " is not bound here"
                                       : describe_owner(model, claim.prefix, *owners.front());
    if (reason == DropReason::dhcp_not_holder)
        return fmt::format("only its holder may give up a lease, and {}", holder);
    return fmt::format("a server would take it for the client that has {}{}", address,
                       owners.empty() ? "" : ", and " + holder);
}

std::string explain_mac_conflict(const Model& model, const Port& port, const Anchor& sender) {
    const auto key = mac_key(port, sender.vlan, sender.mac);
    const auto mac = "the MAC " + to_string(sender.mac);
    if (const auto* host = model.other_hosts().owner_of(key, port.index))
        return mac + " belongs to a guest of the host " + printable(*host);
    switch (model.mac_owners().reservation_of(key)) {
        case MacOwners::Reservation::host: return mac + " is this host's";
        case MacOwners::Reservation::macvtap: return mac + " is that of another macvtap";
        case MacOwners::Reservation::guest: {
            const auto [guest, nic] = model.guests().find(sender.mac);
            return fmt::format("{} is declared for the guest {}, on {}{}", mac,
                               printable(guest->label.shown()), printable(nic->port),
                               nic->is_present() ? "" : " (" + std::string(to_string(nic->presence)) + ")");
        }
        case MacOwners::Reservation::none: break;
    }
    if (const Port* holder = model.ports().find(model.macs().holder(key)); holder != nullptr)
        return holder == &port ? mac + " moved to this port only after this frame"
                               : mac + " is in use on " + describe_port(model, *holder, sender.mac);
    const auto host = model.mac_guard().upstream_host(key);
    if (!host) return mac + " is another's";
    const Port& behind = model.ports().all().at(host->port);
    if (behind.role == Role::bridge) return mac + " is in use on this host";
    return fmt::format(
        "{} is {} behind {}", mac,
        MacGuard::serves(*host, BootClock::now()) ? "that of a router or DHCP server" : "in use by a host",
        printable(behind.name));
}

std::string explain_dhcp_limit(const Model& model, const Port& port, const Anchor& sender, Family family) {
    if (port.policy.max_macs != 0)
        return fmt::format("{} has as many DHCP clients as its max_macs of {} allows",
                           name_of_subscriber(port, sender.vlan), port.policy.max_macs);
    return fmt::format(
        "{} has reached its limit of {} leases. If it has that many clients, raise its max_bindings",
        name_of_subscriber(port, sender.vlan),
        model.client_limit().limit_of(port, port.link_of(sender.vlan), family));
}

std::string explain_mac_limit(const Model& model, const Port& port) {
    if (model.other_hosts().is_saturated(port.index)) return explain_saturated(port);
    const auto name = printable(port.name);
    if (port.policy.max_macs == 0) return name + " has as many MACs with no binding as its max_bindings";
    if (const auto declared = model.guests().on_port(port.index);
        port.policy.max_macs == 1 && !declared.empty())
        return fmt::format("{} is pinned to the declared MAC {}", name, to_string(declared.front().nic->mac));
    return fmt::format("{} has reached its max_macs of {}", name, port.policy.max_macs);
}

}  // namespace

std::string explain_closed_forwarding(const Port& port, Family family) {
    return fmt::format(
        "forwarding opens nothing in {}, since savi knows no such subnet of {}, and so cannot tell a "
        "neighbour's address from a foreign one. Name the subnet in an [[on_link]] section",
        family == Family::ipv4 ? "IPv4" : "IPv6", printable(port.bridge_name));
}

std::string guest_option(const Model& model, const Guest& guest) {
    const auto& [id, name] = guest.label;
    const auto is_namesake = [&](const auto& other) {
        return &other.second != &guest && other.second.label.is(guest.label.name);
    };
    const auto& chosen =
        name.empty() || name.contains(',') || std::ranges::any_of(model.guests().all(), is_namesake) ? id
                                                                                                     : name;
    return (chosen.starts_with('-') ? "--guest=" : "--guest ") + shell_word(chosen);
}

std::string describe_port(const Model& model, const Port& port, const MacAddress& mac) {
    const auto guest = model.guests().label_of(port, mac);
    return printable(port.name) + (guest.id.empty() ? "" : " (guest " + printable(guest.shown()) + ")");
}

std::string describe_owner(const Model& model, const Prefix& subject, const Binding& owner) {
    const auto within =
        owner.key.prefix == subject ? "" : " in " + to_string(owner.key.prefix) + ", which is";
    return fmt::format("{} is{} bound to {} by {}", to_string(subject), within,
                       describe_port(model, model.ports().all().at(owner.key.port), owner.mac()),
                       means_of(owner));
}

std::string explain_drop(const Model& model, const Anchor& sender, DropReason reason,
                         const std::optional<IpAddress>& subject) {
    const Port* port = model.ports().find(sender.port);
    if (port != nullptr && reason == DropReason::mac_conflict)
        return explain_mac_conflict(model, *port, sender);
    if (port != nullptr && reason == DropReason::mac_limit) return explain_mac_limit(model, *port);
    if (port != nullptr && reason == DropReason::dhcp_relay)
        return "it is relayed or has a relay agent's option, but " + printable(port->name) +
               " does not have dhcp_relay";
    if (port != nullptr && reason == DropReason::dhcp_limit)
        return explain_dhcp_limit(model, *port, sender, subject.value_or(IpAddress()).family());
    if (port != nullptr && reason == DropReason::blocked_version && subject)
        return printable(port->name) + " has block_" + std::string(to_string(subject->family())) + " set";
    if (port == nullptr || !subject) return std::string(info_of(reason).meaning);
    const Claim claim{port->link_of(sender.vlan), Prefix(*subject)};
    switch (reason) {
        case DropReason::unbound_source:
        case DropReason::wrong_mac:
        case DropReason::arp_sender:
        case DropReason::nd_target:
        case DropReason::tentative_source:
            if (const auto* host = model.other_hosts().owner_of(claim, port->index))
                return to_string(*subject) + " belongs to a guest of the host " + printable(*host);
            if (auto told = explain_by_rows(model, *port, sender, claim, reason)) return *std::move(told);
            return explain_unbound(model, *port, sender, claim) +
                   explain_permissions(model, *port, claim, reason);
        case DropReason::shared_address:
            return to_string(*subject) + " was given to another guest first, which answers ARP and ND for it";
        case DropReason::dhcp_not_holder:
        case DropReason::dhcp_identity: return explain_dhcp(model, claim, reason);
        case DropReason::rogue_dhcp_server:
            return fmt::format(
                "{} acts as a DHCP server, but {} is not trusted, and does not have dhcp_trust",
                to_string(*subject), printable(port->name));
        case DropReason::rogue_router: return explain_rogue_router(model, *port, *subject);
        default: return std::string(info_of(reason).meaning);
    }
}

std::string explain_alert(const Model& model, const Alert& alert) {
    const auto& [type, sender, subject, cause, reason] = alert;
    if (reason) return explain_drop(model, sender, *reason, subject.address());
    const Port& port = model.ports().all().at(sender.port);
    if (type == AlertType::mac_conflict)
        return fmt::format("{}: {}", explain_mac_conflict(model, port, sender), cause);
    const Claim claim{port.link_of(sender.vlan), subject};
    const auto owners = model.table().owners_of(claim);
    const bool is_anothers = owners.empty() ? model.other_hosts().owner_of(claim, port.index) != nullptr
                                            : !owners.front()->is_anchored_at(sender);
    if (!is_anothers || !subject.is_address() ||
        (type != AlertType::spoofing && type != AlertType::collision))
        return std::string(cause);
    return fmt::format("{}: {}", explain_drop(model, sender, DropReason::unbound_source, subject.address()),
                       cause);
}

std::string explain_cut_off(const Model& model, const CutOffPort& cut_off, Time now) {
    const Port& port = model.ports().all().at(cut_off.anchor.port);
    const Claim claim{port.link_of(cut_off.anchor.vlan), Prefix(cut_off.address)};
    const bool ipv4 = cut_off.address.family() == Family::ipv4;
    const auto declared = model.guests().sender(port, cut_off.anchor.mac);
    std::string cure = fmt::format(
        "If the address is its own, renew its lease or run 'savictl binding add {} {} --mac {}{}'",
        to_string(cut_off.address),
        declared ? guest_option(model, *declared.guest) : "--port " + printable(port.name),
        to_string(cut_off.anchor.mac),
        cut_off.anchor.vlan.is_tagged() ? " --vlan " + to_string(cut_off.anchor.vlan) : "");
    if (!model.table().owners_of(claim).empty() || model.prober().was_answered_upstream(claim) ||
        model.other_hosts().owner_of(claim, port.index) != nullptr)
        cure = "Give the guest an address of its own";
    else if (model.policy().has_first_come(cut_off.address.family()) && !model.facts().is_on_link(claim))
        cure = ipv4 ? "If its subnet is on this link, add that as an [[on_link]] section"
                    : "If no router advertises its prefix, add that as an [[on_link]] section";
    else if (!port.policy.first_come && !ipv4)
        cure = "Have the guest make its address from its MAC (EUI-64), or bind this one by hand";
    if (model.facts().belongs_to_link(claim))
        cure = port.is_guest_device ? "Give the guest an address of its own"
                                    : "If the port is an uplink, trust it";
    if (cut_off.reason == DropReason::mac_conflict)
        cure =
            "Give the guest a MAC of its own. If this is the declared guest, run 'savictl guest set' for its "
            "new port";
    return fmt::format("{} {} cut off from {} for {} s, with no binding: {}. {}",
                       describe_port(model, port, cut_off.anchor.mac),
                       port.is_monitored() ? "would have been" : "has been", ipv4 ? "IPv4" : "IPv6",
                       std::chrono::floor<std::chrono::seconds>(now - cut_off.since).count(),
                       explain_drop(model, cut_off.anchor, cut_off.reason, cut_off.address), cure);
}

}  // namespace savi
