#include "cluster/own_claims.hpp"

#include <algorithm>

namespace savi::cluster {
namespace {

void name_guest(Record& record, const GuestNic& sender) {
    if (!sender) return;
    record.guest = sender.guest->label;
    record.manager = sender.guest->manager;
    record.declared = std::ranges::count(sender.guest->nics, record.id.mac, &Nic::mac) != 0;
}

Moment declared_at(const Nic& nic, const Prefix& prefix) {
    return std::chrono::floor<Moment::duration>(nic.declared_at.at(prefix));
}

}  // namespace

void OwnClaims::add_declaration(Record& record, const GuestNic& declared) const {
    record.tag = declared.nic->vlan;
    if (record.manager == Manager::none) record.addresses = declared.nic->addresses;
    record.terms = service_.settings().terms_of(*declared.guest, model_.ports());
}

bool OwnClaims::find_networks() {
    std::map<std::string, std::string> found;
    for (const auto& [index, port] : model_.ports().all()) {
        const BridgeRule* rule =
            port.role == Role::bridge ? service_.settings().config.rule_for_bridge(port.name) : nullptr;
        if (rule != nullptr && !rule->network.empty()) found[port.name] = rule->network;
        const bool is_uplink = port.policy.ipv4.trust || port.policy.ipv6.trust || !port.replaces.empty();
        if (port.role == Role::member && is_uplink && model_.guests().on_port(index).empty())
            found.try_emplace(port.bridge_name, port.bridge_name);
    }
    return std::exchange(networks_, found) != found;
}

std::string OwnClaims::network_of(const std::string& bridge) const {
    const auto found = networks_.find(bridge);
    return found != networks_.end() ? found->second : bridge + '/' + service_.settings().config.cluster->host;
}

Record OwnClaims::binding_record(const NamedBinding& row, bool absent) const {
    const auto& binding = row.binding;
    const auto& key = binding.key;
    Record record{.host = service_.settings().config.cluster->host,
                  .id = {key.prefix, binding.mac(), network_of(row.bridge), binding.link.vlan, row.port,
                         key.method, absent},
                  .link = row.bridge,
                  .tag = key.vlan,
                  .created = to_moment(binding.created),
                  .macs = binding.macs,
                  .source = binding.source,
                  // A declaration outranks every method, as on one host.
                  .rank = binding.source == Source::guest ? std::uint8_t{0} : model_.policy().of(key).rank,
                  .link_prefix_length = key.method == Method::slaac || key.method == Method::send
                                            ? model_.facts().link_prefix_length(claim_of(binding))
                                            : std::uint8_t{0},
                  .lease = binding.lease};
    // Under a source that a host of 0.2.0 knows.
    record.for_guest = binding.source == Source::guest_binding;
    if (record.for_guest) record.source = Source::savictl;
    if (const Port* port = model_.ports().find(key.port); port != nullptr && binding.source == Source::guest)
        record.exclusive = !port->policy.share_addresses;
    // Other lifetimes are renewed by traffic, which must not cause etcd writes.
    if (key.method == Method::manual || (key.method == Method::dhcp && !binding.lease.open_ended))
        record.expires = to_moment(binding.expires);
    if (absent)
        record.held_until = to_moment(model_.dormant().held_until(row));
    else if (key.method == Method::dhcp && record.expires != endless)
        record.held_until = to_moment(binding.expires - model_.policy().timing.max_dhcp_response_time);
    return record;
}

std::vector<Record> OwnClaims::absent_records(const GuestNic& declared,
                                              const std::optional<Prefix>& prefix) const {
    const Nic& nic = *declared.nic;
    std::vector<Record> records;
    for (const auto& [bridge, network] :
         nic.bridge.empty() ? networks_
                            : std::map<std::string, std::string>{{nic.bridge, network_of(nic.bridge)}}) {
        const auto vlan = nic.bridge.empty() ? nic.vlan : nic.link_vlan;
        records.push_back({.host = service_.settings().config.cluster->host,
                           .id = {prefix, nic.mac, network, prefix ? vlan : Vlan{vlan.outer}, nic.port,
                                  Method::manual, true},
                           .link = bridge,
                           .tag = nic.vlan,
                           .created = to_moment(BootClock::now())});
        name_guest(records.back(), declared);
    }
    return records;
}

std::vector<OwnClaim> OwnClaims::to(const Prefix& prefix) const {
    std::vector<OwnClaim> claims;
    for (const Binding* row : model_.table().on_any_link(prefix)) {
        if (!row->in_force()) continue;
        claims.push_back({binding_record(model_.named(*row), false), row->key.port, row->link});
        if (const Nic* nic = row->source == Source::guest ? model_.guests().find(row->mac()).nic : nullptr;
            nic != nullptr && nic->declared_at.contains(prefix))
            claims.back().record.created = declared_at(*nic, prefix);
        name_guest(claims.back().record,
                   model_.guests().sender(model_.ports().all().at(row->key.port), row->mac()));
    }
    for (const NamedBinding* row : model_.dormant().covering(prefix)) {
        if (row->binding.key.prefix != prefix || row->bridge.empty() ||
            row->binding.service != RowStatus::active)
            continue;
        claims.push_back({binding_record(*row, true)});
        name_guest(claims.back().record,
                   model_.guests().find(row->nic.is_zero() ? row->binding.mac() : row->nic));
    }
    for (const auto& declared : model_.guests().holders_of(prefix)) {
        if (declared.nic->is_present()) continue;
        for (auto& record : absent_records(declared, prefix)) {
            record.macs = {declared.nic->mac};
            record.source = Source::guest;
            record.for_guest = !declared.nic->declared_at.contains(prefix);
            record.created = record.for_guest ? Moment{} : declared_at(*declared.nic, prefix);
            claims.push_back({std::move(record)});
        }
    }
    return claims;
}

OwnClaim OwnClaims::mac_claim(const MacKey& key, const Port& port, Time now) const {
    Record record{.host = service_.settings().config.cluster->host,
                  .id = {.mac = key.mac,
                         .network = network_of(port.bridge_name),
                         .vlan = {key.vlan},
                         .port = port.name},
                  .link = port.bridge_name,
                  .created = to_moment(std::min(now, model_.other_hosts().first_bound(key, port.index))),
                  .unguarded = !port.policy.mac_guard};
    name_guest(record, model_.guests().sender(port, key.mac));
    record.static_mac = record.declared || model_.macs().find({key, port.index}).manual != 0;
    record.mac_mismatch = !record.declared && model_.other_hosts().is_borrowed(key.mac, port);
    record.idle = !model_.other_hosts().has_sent(key, port.index);
    record.regains = model_.other_hosts().regains(key.mac, port);
    if (record.declared) add_declaration(record, model_.guests().find(key.mac));
    return {std::move(record), port.index, {key.bridge, {key.vlan}}};
}

std::vector<OwnClaim> OwnClaims::to(const MacAddress& mac, Time now) const {
    std::set<MacTable::Key> uses;
    // A router's virtual MAC moves between hosts faster than a probe, and takes no binding with it.
    for (const auto& use : model_.macs().uses_of(mac))
        if (!is_virtual_router(mac) || model_.macs().find(use).bindings != 0) uses.insert(use);
    if (!is_virtual_router(mac))
        for (const auto& use : model_.mac_guard().claimants_of(mac))
            if (model_.macs().holder(use.first) == IfIndex::none) uses.insert(use);
    const auto declared = model_.guests().find(mac);
    if (const Port* port =
            declared && declared.nic->is_present() ? model_.ports().find(declared.nic->index) : nullptr)
        uses.emplace(savi::mac_key(*port, declared.nic->vlan, mac), port->index);

    std::vector<OwnClaim> claims;
    for (const auto& [key, index] : uses)
        if (const Port* port = model_.ports().find(index);
            port != nullptr && (port->is_guest_facing() || port->policy.quarantine))
            claims.push_back(mac_claim(key, *port, now));
    if (!declared || declared.nic->is_present()) return claims;
    for (auto& record : absent_records(declared, std::nullopt)) {
        record.static_mac = true;
        add_declaration(record, declared);
        claims.push_back({std::move(record)});
    }
    return claims;
}

bool OwnClaims::still_wants(const OwnClaim& lost) const {
    const auto& record = lost.record;
    if (record.id.absent)
        return std::ranges::any_of(to(record.id.prefix.value()),
                                   [&](const OwnClaim& claim) { return claim.record.id == record.id; });
    const Port* port = model_.ports().find(lost.port);
    if (port == nullptr || port->name != record.id.port || network_of(port->bridge_name) != record.id.network)
        return false;
    if (!record.id.is_mac()) {
        const Binding* row = model_.table().find(lost.binding_key());
        return record.id.method != Method::manual || (row != nullptr && row->mac() == record.id.mac);
    }
    Record current{.id = record.id};
    name_guest(current, model_.guests().sender(*port, record.id.mac));
    return current.declared == record.declared && current.guest.id == record.guest.id;
}

}  // namespace savi::cluster
