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

void add_declaration(Record& record, const Nic& nic) {
    record.tag = nic.vlan;
    if (record.manager == Manager::none) record.addresses = nic.addresses;
}

}  // namespace

bool OwnClaims::find_networks() {
    std::map<std::string, std::string> found;
    for (const auto& [index, port] : engine_.ports().all()) {
        const BridgeRule* rule =
            port.role == Role::bridge ? service_.settings().config.rule_for_bridge(port.name) : nullptr;
        if (rule != nullptr && !rule->network.empty()) found[port.name] = rule->network;
        if (port.role == Role::member && (port.attributes.ipv4.trust || port.attributes.ipv6.trust) &&
            engine_.guests().on_port(index).empty())
            found.try_emplace(port.segment_name, port.segment_name);
    }
    return std::exchange(networks_, found) != found;
}

std::string OwnClaims::network_of(const std::string& segment) const {
    const auto found = networks_.find(segment);
    return found != networks_.end() ? found->second
                                    : segment + '/' + service_.settings().config.cluster->host;
}

Record OwnClaims::binding_record(const NamedBinding& row, bool absent) const {
    const auto& binding = row.binding;
    const auto& key = binding.key;
    Record record{.host = service_.settings().config.cluster->host,
                  .id = {key.prefix, binding.mac(), network_of(row.segment), binding.link.vlan, row.port,
                         key.method, absent},
                  .link = row.segment,
                  .tag = key.vlan,
                  .created = to_moment(binding.created),
                  .macs = binding.macs,
                  .source = binding.source,
                  .rank = engine_.policy().methods.at(key.prefix.family(), key.method).rank,
                  .lease = binding.lease};
    // The other lifetimes are renewed by traffic, which must cause no writes.
    if (key.method == Method::manual || (key.method == Method::dhcp && !binding.lease.open_ended))
        record.expires = to_moment(binding.expires);
    if (absent)
        record.held_until = to_moment(engine_.dormant().held_until(row));
    else if (key.method == Method::dhcp && record.expires != endless)
        record.held_until = to_moment(binding.expires - engine_.policy().timing.max_dhcp_response_time);
    return record;
}

std::vector<Record> OwnClaims::absent_records(const GuestNic& declared,
                                              const std::optional<Prefix>& prefix) const {
    const Nic& nic = *declared.nic;
    std::vector<Record> records;
    for (const auto& [segment, network] :
         nic.segment.empty() ? networks_
                             : std::map<std::string, std::string>{{nic.segment, network_of(nic.segment)}}) {
        const auto vlan = nic.segment.empty() ? nic.vlan : nic.link_vlan;
        records.push_back({.host = service_.settings().config.cluster->host,
                           .id = {prefix, nic.mac, network, prefix ? vlan : Vlan{vlan.outer}, nic.port,
                                  Method::manual, true},
                           .link = segment,
                           .tag = nic.vlan,
                           .created = to_moment(BootClock::now())});
        name_guest(records.back(), declared);
    }
    return records;
}

std::vector<OwnClaim> OwnClaims::to(const Prefix& prefix) const {
    std::vector<OwnClaim> claims;
    for (const Binding* row : engine_.table().on_any_link(prefix)) {
        if (!row->in_force()) continue;
        claims.push_back({binding_record(engine_.named(*row), false), row->key.port, row->link});
        name_guest(claims.back().record,
                   engine_.guests().sender(engine_.ports().all().at(row->key.port), row->mac()));
    }
    for (const NamedBinding* row : engine_.dormant().covering(prefix)) {
        if (row->binding.key.prefix != prefix || row->segment.empty() ||
            row->binding.service != RowStatus::active)
            continue;
        claims.push_back({binding_record(*row, true)});
        name_guest(claims.back().record,
                   engine_.guests().find(row->nic.is_zero() ? row->binding.mac() : row->nic));
    }
    for (const auto& declared : engine_.guests().with(prefix)) {
        if (declared.nic->is_present()) continue;
        for (auto& record : absent_records(declared, prefix)) {
            record.macs = {declared.nic->mac};
            record.source = Source::guest;
            record.rank = engine_.policy().methods.at(prefix.family(), Method::manual).rank;
            claims.push_back({std::move(record)});
        }
    }
    return claims;
}

OwnClaim OwnClaims::mac_claim(const MacKey& key, const Port& port, Time now) const {
    Record record{.host = service_.settings().config.cluster->host,
                  .id = {.mac = key.mac,
                         .network = network_of(port.segment_name),
                         .vlan = {key.vlan},
                         .port = port.name},
                  .link = port.segment_name,
                  .created = to_moment(std::min(now, engine_.other_hosts().first_bound(key, port.index))),
                  .unguarded = !port.mac_guard};
    name_guest(record, engine_.guests().sender(port, key.mac));
    record.entitled = record.declared || engine_.macs().find({key, port.index}).manual != 0;
    record.borrowed = !record.declared && port.peer_mac_is_certain && !port.has_peer(key.mac);
    record.idle = !engine_.other_hosts().has_sent(key, port.index);
    if (record.declared) add_declaration(record, *engine_.guests().find(key.mac).nic);
    return {std::move(record), port.index, {key.segment, {key.vlan}}};
}

std::vector<OwnClaim> OwnClaims::to(const MacAddress& mac, Time now) const {
    std::set<MacTable::Key> uses;
    // A router's virtual MAC moves between hosts faster than a probe, and takes no binding with it.
    for (const auto& use : engine_.macs().uses_of(mac))
        if (!is_virtual_router(mac) || engine_.macs().find(use).bindings != 0) uses.insert(use);
    if (!is_virtual_router(mac))
        for (const auto& use : engine_.mac_guard().claimants_of(mac))
            if (engine_.macs().holder(use.first) == IfIndex::none) uses.insert(use);
    const auto declared = engine_.guests().find(mac);
    if (const Port* port =
            declared && declared.nic->is_present() ? engine_.ports().find(declared.nic->index) : nullptr)
        uses.emplace(savi::mac_key(*port, declared.nic->vlan, mac), port->index);

    std::vector<OwnClaim> claims;
    for (const auto& [key, index] : uses)
        if (const Port* port = engine_.ports().find(index); port != nullptr && port->validates())
            claims.push_back(mac_claim(key, *port, now));
    if (!declared || declared.nic->is_present()) return claims;
    for (auto& record : absent_records(declared, std::nullopt)) {
        record.entitled = true;
        add_declaration(record, *declared.nic);
        claims.push_back({std::move(record)});
    }
    return claims;
}

bool OwnClaims::still_wants(const OwnClaim& lost) const {
    const auto& record = lost.record;
    if (record.id.absent)
        return std::ranges::any_of(to(record.id.prefix.value()),
                                   [&](const OwnClaim& claim) { return claim.record.id == record.id; });
    const Port* port = engine_.ports().find(lost.port);
    if (port == nullptr || port->name != record.id.port ||
        network_of(port->segment_name) != record.id.network)
        return false;
    if (!record.id.is_mac()) {
        const Binding* row = engine_.table().find(lost.binding_key());
        return record.id.method != Method::manual || (row != nullptr && row->mac() == record.id.mac);
    }
    Record current{.id = record.id};
    name_guest(current, engine_.guests().sender(*port, record.id.mac));
    return current.declared == record.declared && current.guest.id == record.guest.id;
}

}  // namespace savi::cluster
