#include "core/explain.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "util/text.hpp"

namespace savi {
namespace {

std::string_view means_of(const Binding& row) {
    if (row.key.method == Method::manual) return row.source == Source::guest ? "its declaration" : "hand";
    if (row.key.method == Method::slaac) return "first come";
    return row.key.method == Method::dhcp ? "DHCP" : "SEND";
}

std::string tags_of(Vlan vlan) {
    return vlan.is_tagged() ? "VLAN " + to_string(vlan) : "untagged frames";
}

/// What the table says of the address, if anything.
std::optional<std::string> explain_by_rows(const Engine& engine, const Port& port, const Anchor& sender,
                                           const Claim& claim, DropReason reason) {
    auto rows = engine.table().at(claim);
    const auto covering = engine.table().covering(claim);
    rows.insert(rows.end(), covering.rbegin(), covering.rend());
    const auto address = to_string(claim.prefix);

    for (const Binding* row : rows) {
        if (!row->in_force() || !row->is_anchored_at(sender)) continue;
        if (reason == DropReason::arp_sender)
            return "the ARP packet for " + address + " names a MAC that is not bound to it";
        return address + " was bound only after this frame";
    }
    for (const Binding* row : rows)
        if (row->in_force() && row->key.port == port.index)
            return fmt::format("{}, but to the MAC {}", describe_owner(engine, claim.prefix, *row),
                               to_string(row->mac()));
    for (const Binding* row : rows)
        if (row->in_force()) return describe_owner(engine, claim.prefix, *row);
    for (const Binding* row : rows) {
        if (!row->is_anchored_at(sender)) continue;
        if (row->state == State::no_bind) return "the manual binding of " + address + " is not in force";
        if (row->state == State::init_bind)
            return address + " was requested, but no trusted DHCP server has granted it";
        return address + " is still being verified";
    }
    for (const Binding* row : engine.table().on_any_link(claim.prefix))
        if (row->in_force() && row->key.port == port.index)
            return fmt::format("{} for {}, not for {}", describe_owner(engine, claim.prefix, *row),
                               tags_of(row->key.vlan), tags_of(sender.vlan));
    return std::nullopt;
}

std::string explain_unbound(const Engine& engine, const Port& port, const Anchor& sender,
                            const Claim& claim) {
    const auto address = to_string(claim.prefix);
    const auto family = claim.prefix.family();
    if (!claim.prefix.address().is_assignable()) return address + " cannot be a source";
    if (engine.facts().is_infrastructure(claim) || engine.facts().is_ipv4_router(claim))
        return address + " belongs to a router or to this host";

    if (engine.prober().was_answered_upstream(claim))
        return address + " is in use by a host behind a trusted port";
    if (engine.is_undecided(sender, claim)) return address + " is still being verified";
    for (const NamedBinding* dormant : engine.dormant().covering(claim.prefix)) {
        if (dormant->binding.key.method == Method::dhcp && dormant->absent_since != never &&
            engine.dormant().is_on(*dormant, claim.link))
            return fmt::format("{} has a dormant lease for the MAC {}, last on {}", address,
                               to_string(dormant->binding.mac()), printable(dormant->port));
        if (dormant->absent_since == never && dormant->port != port.name &&
            dormant->binding.key.vlan == sender.vlan)
            return fmt::format("{} has a binding that waits for the absent port {}", address,
                               printable(dormant->port));
    }
    if (engine.has_lost_lease(claim, sender)) return address + " is not bound: its lease has ended";

    const bool first_come = engine.policy().has_first_come(family);
    const auto candidate =
        make_binding(claim.prefix, first_come ? Method::slaac : Method::dhcp, sender, claim.link, never);
    const auto refusal =
        first_come ? engine.arbiter().judge_self_assigned(candidate) : engine.arbiter().judge(candidate);
    if (refusal == Refusal::port_full)
        return fmt::format("{} is not bound, and {} has reached its max_bindings of {}", address,
                           printable(port.name), port.attributes[family].max_bindings);
    if (refusal == Refusal::table_full)
        return address + " is not bound, and the table has reached its capacity";
    if (refusal == Refusal::declared)
        return address + " is declared for the guest " +
               printable(engine.arbiter().declared_owner(candidate).guest->label.shown());
    if (refusal == Refusal::reserved) return address + " is not bound, and a preference reserves it";
    if (refusal == Refusal::held) return address + " is a CGA, and this host has not proven it by SEND";
    if (!first_come) return address + " is not bound: no lease for it has been seen or imported";
    return address + (engine.facts().is_on_link(claim)
                          ? " is not bound: this host has not claimed it, or not in time"
                          : " is not bound, and is in no on-link or delegated prefix");
}

std::string explain_dhcp(const Engine& engine, const Claim& claim, DropReason reason) {
    const auto owners = engine.table().owners_of(claim);
    const auto address = to_string(claim.prefix);
    const auto holder = owners.empty() ? address + " is not bound here"
                                       : describe_owner(engine, claim.prefix, *owners.front());
    if (reason == DropReason::dhcp_not_holder)
        return fmt::format("only its holder may give up a lease, and {}", holder);
    return fmt::format("a server would take it for the client that has {}{}", address,
                       owners.empty() ? "" : ", and " + holder);
}

std::string explain_mac_conflict(const Engine& engine, const Port& port, const Anchor& sender) {
    const auto key = mac_key(port, sender.vlan, sender.mac);
    const auto mac = "the MAC " + to_string(sender.mac);
    if (const auto* host = engine.other_hosts().owner_of(key, port.index))
        return mac + " belongs to a guest of the host " + printable(*host);
    switch (engine.mac_owners().reservation_of(key)) {
        case MacOwners::Reservation::host: return mac + " is this host's";
        case MacOwners::Reservation::guest: {
            const auto [guest, nic] = engine.guests().find(sender.mac);
            return fmt::format("{} is declared for the guest {}, on {}{}", mac,
                               printable(guest->label.shown()), printable(nic->port),
                               nic->is_present() ? "" : " (" + std::string(to_string(nic->presence)) + ")");
        }
        case MacOwners::Reservation::none: break;
    }
    if (const Port* holder = engine.ports().find(engine.macs().holder(key)); holder != nullptr)
        return holder == &port ? mac + " moved to this port only after this frame"
                               : mac + " is in use on " + describe_port(engine, *holder, sender.mac);
    const auto host = engine.mac_guard().upstream_host(key);
    if (!host) return mac + " is another's";
    const Port& behind = engine.ports().all().at(host->port);
    if (behind.role == Role::bridge) return mac + " is in use on this host";
    return fmt::format(
        "{} is {} behind {}", mac,
        MacGuard::serves(*host, BootClock::now()) ? "that of a router or DHCP server" : "in use by a host",
        printable(behind.name));
}

std::string explain_mac_limit(const Engine& engine, const Port& port) {
    const auto name = printable(port.name);
    if (port.max_macs == 0) return name + " has as many MACs with no binding as its max_bindings";
    if (const auto declared = engine.guests().on_port(port.index); port.max_macs == 1 && !declared.empty())
        return fmt::format("{} is pinned to the declared MAC {}", name, to_string(declared.front().nic->mac));
    return fmt::format("{} has reached its max_macs of {}", name, port.max_macs);
}

}  // namespace

std::string describe_port(const Engine& engine, const Port& port, const MacAddress& mac) {
    const auto guest = engine.guests().label_of(port, mac);
    return printable(port.name) + (guest.id.empty() ? "" : " (guest " + printable(guest.shown()) + ")");
}

std::string describe_owner(const Engine& engine, const Prefix& subject, const Binding& owner) {
    const auto within =
        owner.key.prefix == subject ? "" : " in " + to_string(owner.key.prefix) + ", which is";
    return fmt::format("{} is{} bound to {} by {}", to_string(subject), within,
                       describe_port(engine, engine.ports().all().at(owner.key.port), owner.mac()),
                       means_of(owner));
}

std::string explain_drop(const Engine& engine, const Anchor& sender, DropReason reason,
                         const std::optional<IpAddress>& subject) {
    const Port* port = engine.ports().find(sender.port);
    if (port != nullptr && reason == DropReason::mac_conflict)
        return explain_mac_conflict(engine, *port, sender);
    if (port != nullptr && reason == DropReason::mac_limit) return explain_mac_limit(engine, *port);
    if (port == nullptr || !subject) return std::string(info_of(reason).meaning);
    const Claim claim{port->link_of(sender.vlan), Prefix(*subject)};
    switch (reason) {
        case DropReason::unbound_source:
        case DropReason::wrong_mac:
        case DropReason::arp_sender:
        case DropReason::nd_target:
        case DropReason::tentative_source:
            if (const auto* host = engine.other_hosts().owner_of(claim, port->index))
                return to_string(*subject) + " belongs to a guest of the host " + printable(*host);
            if (auto told = explain_by_rows(engine, *port, sender, claim, reason)) return *std::move(told);
            return explain_unbound(engine, *port, sender, claim);
        case DropReason::dhcp_not_holder:
        case DropReason::dhcp_identity: return explain_dhcp(engine, claim, reason);
        case DropReason::rogue_dhcp_server:
        case DropReason::rogue_router:
            return fmt::format("{} acts as a {}, but {} is not trusted", to_string(*subject),
                               reason == DropReason::rogue_router ? "router" : "DHCP server",
                               printable(port->name));
        default: return std::string(info_of(reason).meaning);
    }
}

std::string explain_cut_off(const Engine& engine, const CutOffPort& cut_off, Time now) {
    const Port& port = engine.ports().all().at(cut_off.anchor.port);
    const Claim claim{port.link_of(cut_off.anchor.vlan), Prefix(cut_off.address)};
    const bool ipv4 = cut_off.address.family() == Family::ipv4;
    const auto name = printable(port.name);
    std::string cure = fmt::format(
        "If the address is its own, renew its lease or run 'savictl binding add {} --port {} --mac {}{}'",
        to_string(cut_off.address), name, to_string(cut_off.anchor.mac),
        cut_off.anchor.vlan.is_tagged() ? " --vlan " + to_string(cut_off.anchor.vlan) : "");
    if (!engine.table().owners_of(claim).empty() || engine.prober().was_answered_upstream(claim) ||
        engine.other_hosts().owner_of(claim, port.index) != nullptr)
        cure = "Give the guest an address of its own";
    else if (engine.policy().has_first_come(cut_off.address.family()) && !engine.facts().is_on_link(claim))
        cure = ipv4 ? "If its subnet is on this link, add that as an [[on_link]] section"
                    : "If no router advertises its prefix, add that as an [[on_link]] section";
    if (cut_off.reason == DropReason::mac_conflict)
        cure =
            "Give the guest a MAC of its own. If this is the declared guest, run 'savictl guest set' for its "
            "new port";
    return fmt::format("{} {} cut off from {} for {} s, with no binding: {}. {}",
                       describe_port(engine, port, cut_off.anchor.mac),
                       port.monitor ? "would have been" : "has been", ipv4 ? "IPv4" : "IPv6",
                       std::chrono::floor<std::chrono::seconds>(now - cut_off.since).count(),
                       explain_drop(engine, cut_off.anchor, cut_off.reason, cut_off.address), cure);
}

}  // namespace savi
