#include "core/other_hosts.hpp"

#include <algorithm>

namespace savi {
namespace {

Prober::OnAnswer telling(OtherHosts::OnAnswer done) {
    return [tell = std::move(done)](const Answer& answer, Time now) { tell(answer.came(), now); };
}

}  // namespace

void OtherHosts::block(const Claim& claim, IfIndex port, Method method, const std::string& host) {
    blocks_.addresses_elsewhere[{claim, port, method}] = host;
    for (const Binding* row : table_.at(claim)) {
        if (row->key.port != port || !row->in_force() || !arbiter_.is_owned_elsewhere(*row)) continue;
        arbiter_.report(Refusal::elsewhere, *row);
        if (row->key.method != Method::manual) arbiter_.discard(row->key);
    }
    arbiter_.resolve_manual(claim);
}

void OtherHosts::block(const MacKey& key, IfIndex port, const std::string& host, Time now) {
    blocks_.macs_elsewhere[{key, port}] = host;
    if (const Port* loser = ports_.find(port)) lost_macs_.forget(key.mac, *loser);
    review_manual(key.mac, port);
    mac_owners_.evict(key, port, now);
}

void OtherHosts::unblock(const Claim& claim, IfIndex port, Method method) {
    blocks_.addresses_elsewhere.erase({claim, port, method});
    arbiter_.resolve_manual(claim);
}

void OtherHosts::unblock(const MacKey& key, IfIndex port) {
    blocks_.macs_elsewhere.erase({key, port});
    blocks_.refused_macs.erase({key, port});
    review_manual(key.mac, port);
}

void OtherHosts::set_saturated(IfIndex port, bool saturated) {
    if (saturated ? blocks_.saturated.insert(port).second : blocks_.saturated.erase(port) != 0)
        stale_.ports.insert(port);
}

void OtherHosts::review_manual(const MacAddress& mac, IfIndex port) {
    stale_.declarations.insert(mac);
    std::vector<Claim> claims;
    for (const Binding* row : table_.on_port(port))
        if (row->key.method == Method::manual && row->names_mac(mac)) claims.push_back(claim_of(*row));
    for (const auto& claim : claims) arbiter_.resolve_manual(claim);
}

const std::string* OtherHosts::owner_of(const Claim& claim, IfIndex port) const {
    for (const auto method : methods_by_precedence)
        if (const auto found = blocks_.addresses_elsewhere.find({claim, port, method});
            found != blocks_.addresses_elsewhere.end())
            return &found->second;
    return nullptr;
}

const std::string* OtherHosts::owner_of(const MacKey& key, IfIndex port) const {
    const auto found = blocks_.macs_elsewhere.find({key, port});
    return found != blocks_.macs_elsewhere.end() ? &found->second : nullptr;
}

void OtherHosts::give_up(const BindingKey& key) {
    if (const Binding* row = table_.find(key)) arbiter_.remove(*row);
}

void OtherHosts::give_up(const MacKey& key, IfIndex port, Time now) {
    if (mac_owners_.is_static_mac(key, port)) return;
    lost_macs_.on_silence(key.mac, port);
    mac_owners_.evict(key, port, now);
}

bool OtherHosts::has_sent(const MacKey& key, IfIndex port) const {
    const auto holder = datapath_.mac_holder(key).value_or(MacHolder{});
    return (holder.port == port && holder.seen != Time::min()) ||
           std::ranges::count(mac_guard_.claimants_of(key.mac), MacTable::Key(key, port)) != 0;
}

Time OtherHosts::first_bound(const MacKey& key, IfIndex port) const {
    Time first = never;
    for (const auto& row : mac_owners_.rows_of(key, port)) first = std::min(first, row.created);
    return first;
}

Claim OtherHosts::new_probe_key(const Link& link) {
    return {link, Prefix(IpAddress(Family::ipv6, Writer().u16(0xff01).u32(++probe_keys_).done()))};
}

void OtherHosts::ask_owner(const BindingKey& key, OnAnswer done, Time now) {
    const Binding* row = table_.find(key);
    if (row == nullptr) return;
    prober_.ask({.claim = new_probe_key(row->link),
                 .purpose = Purpose::cluster,
                 .owners = prober_.witnesses_of(*row),
                 .awaits_proxies = key.method == Method::slaac && !row->answers_promptly},
                telling(std::move(done)), now);
}

void OtherHosts::ask_owner(const MacKey& key, IfIndex port, OnAnswer done, Time now) {
    if (const Port* found = ports_.find(port))
        mac_guard_.ask_user(key, *found, new_probe_key({key.bridge, {key.vlan}}), std::move(done), now);
}

void OtherHosts::ask_upstream(const Link& link, std::vector<IpAddress> addresses,
                              const std::optional<MacAddress>& mac, OnAnswer done, Time now) {
    addresses.resize(std::min(addresses.size(), Prober::most_probed));
    prober_.ask({.claim = new_probe_key(link),
                 .purpose = Purpose::cluster,
                 .upstream = std::move(addresses),
                 .upstream_mac = mac,
                 .needs_reply = true},
                telling(std::move(done)), now);
}

bool OtherHosts::adopt(Binding row, Time now) {
    const auto method = row.key.method;
    const auto& timing = policy_.timing;
    const Port* port = ports_.find(row.key.port);
    if (port == nullptr || port->bridge != row.link.bridge) return false;
    const auto& attributes = port->policy[row.key.prefix.family()];
    row.created = now;
    if (row.lease.open_ended) row.expires = now + timing.dhcp_default_lease;
    if (method == Method::slaac || method == Method::send) row.expires = after(now, timing.default_lt);
    if (row.expires <= now || (method == Method::dhcp && !attributes.dhcp_snooping)) return false;

    for (const Binding* present : table_.at(claim_of(row))) {
        if (present->key == row.key && method == Method::manual) return false;
        if (!present->in_force()) continue;
        if (!present->is_anchored_at(row.anchor())) return false;
        if (present->key.method != method) {
            if (method == Method::slaac || method == Method::send) return false;
            continue;
        }
        // The guest may renew its lease where it still runs.
        if (method == Method::dhcp && !row.lease.open_ended && present->expires < row.expires) {
            Binding renewed = *present;
            renewed.expires = row.expires;
            renewed.lease = row.lease;
            arbiter_.update(renewed);
        }
        return false;
    }
    const bool self_assigned = method == Method::slaac || method == Method::send;
    if (const auto refusal = self_assigned ? arbiter_.judge_self_assigned(row) : arbiter_.judge(row);
        refusal != Refusal::none) {
        arbiter_.report(refusal, row);
        return false;
    }
    if (method == Method::manual) {
        arbiter_.install_manual(std::move(row));
    } else {
        row.state = self_assigned ? State::valid : State::bound;
        arbiter_.install(row);
    }
    return true;
}

void OtherHosts::end_lookup(const MacAddress& mac) {
    if (looked_up_.erase(mac) != 0) held_.reconsider(mac);
}

}  // namespace savi
