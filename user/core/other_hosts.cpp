#include "core/other_hosts.hpp"

#include <algorithm>

namespace savi {
namespace {

Prober::OnAnswer telling(OtherHosts::OnAnswer done) {
    return [tell = std::move(done)](const Answer& answer, Time now) { tell(answer.came(), now); };
}

}  // namespace

void OtherHosts::block(const Claim& claim, IfIndex port, Method method, const std::string& host, Time now) {
    context_.now = now;
    context_.addresses_elsewhere[{claim, port, method}] = host;
    for (const Binding* row : context_.table.at(claim)) {
        if (row->key.port != port || !row->in_force() || !context_.is_owned_elsewhere(*row)) continue;
        arbiter_.report(Refusal::elsewhere, *row);
        if (row->key.method != Method::manual) context_.erase(row->key);
    }
    arbiter_.resolve_manual(claim);
}

void OtherHosts::block(const MacKey& key, IfIndex port, const std::string& host, Time now) {
    context_.now = now;
    context_.macs_elsewhere[{key, port}] = host;
    review_manual(key.mac, port);
    macs_.evict(key, port, now);
}

void OtherHosts::unblock(const Claim& claim, IfIndex port, Method method, Time now) {
    context_.now = now;
    context_.addresses_elsewhere.erase({claim, port, method});
    arbiter_.resolve_manual(claim);
}

void OtherHosts::unblock(const MacKey& key, IfIndex port, Time now) {
    context_.now = now;
    context_.macs_elsewhere.erase({key, port});
    context_.refused_macs.erase({key, port});
    review_manual(key.mac, port);
}

void OtherHosts::review_manual(const MacAddress& mac, IfIndex port) {
    context_.redeclared_macs.insert(mac);
    std::vector<Claim> claims;
    for (const Binding* row : context_.table.on_port(port))
        if (row->key.method == Method::manual && row->names_mac(mac)) claims.push_back(claim_of(*row));
    for (const auto& claim : claims) arbiter_.resolve_manual(claim);
}

const std::string* OtherHosts::owner_of(const Claim& claim, IfIndex port) const {
    for (const auto method : methods_by_precedence)
        if (const auto found = context_.addresses_elsewhere.find({claim, port, method});
            found != context_.addresses_elsewhere.end())
            return &found->second;
    return nullptr;
}

const std::string* OtherHosts::owner_of(const MacKey& key, IfIndex port) const {
    const auto found = context_.macs_elsewhere.find({key, port});
    return found != context_.macs_elsewhere.end() ? &found->second : nullptr;
}

void OtherHosts::give_up(const BindingKey& key, Time now) {
    context_.now = now;
    if (const Binding* row = context_.table.find(key)) arbiter_.remove(*row);
}

void OtherHosts::give_up(const MacKey& key, IfIndex port, Time now) {
    context_.now = now;
    if (!macs_.is_entitled(key, port)) macs_.evict(key, port, now);
}

bool OtherHosts::has_sent(const MacKey& key, IfIndex port) const {
    const auto holder = context_.datapath.mac_holder(key).value_or(MacHolder{});
    return (holder.port == port && holder.seen != Time::min()) ||
           std::ranges::count(mac_guard_.claimants_of(key.mac), MacTable::Key(key, port)) != 0;
}

Time OtherHosts::first_bound(const MacKey& key, IfIndex port) const {
    Time first = never;
    for (const auto& row : context_.rows_of(key, port)) first = std::min(first, row.created);
    return first;
}

Claim OtherHosts::new_inquiry(const Link& link) {
    return {link, Prefix(IpAddress(Family::ipv6, Writer().u16(0xff01).u32(++inquiries_).done()))};
}

void OtherHosts::ask_owner(const BindingKey& key, OnAnswer done, Time now) {
    const Binding* row = context_.table.find(key);
    if (row == nullptr) return;
    prober_.ask({.claim = new_inquiry(row->link),
                 .purpose = Purpose::cluster,
                 .owners = prober_.witnesses_of(*row),
                 .awaits_proxies = key.method == Method::slaac && !row->answers_promptly},
                telling(std::move(done)), now);
}

void OtherHosts::ask_owner(const MacKey& key, IfIndex port, OnAnswer done, Time now) {
    if (const Port* found = context_.ports.find(port))
        mac_guard_.ask_user(key, *found, new_inquiry({key.segment, {key.vlan}}), std::move(done), now);
}

void OtherHosts::ask_upstream(const Link& link, std::vector<IpAddress> addresses,
                              const std::optional<MacAddress>& mac, OnAnswer done, Time now) {
    addresses.resize(std::min(addresses.size(), Prober::most_probed));
    prober_.ask({.claim = new_inquiry(link),
                 .purpose = Purpose::cluster,
                 .upstream = std::move(addresses),
                 .upstream_mac = mac,
                 .needs_reply = true},
                telling(std::move(done)), now);
}

bool OtherHosts::adopt(Binding row, Time now) {
    context_.now = now;
    const auto method = row.key.method;
    const auto& timing = context_.policy.timing;
    const Port* port = context_.ports.find(row.key.port);
    if (port == nullptr || port->segment != row.link.segment) return false;
    const auto& attributes = port->attributes[row.key.prefix.family()];
    row.created = now;
    if (row.lease.open_ended) row.expires = now + timing.dhcp_default_lease;
    if (method == Method::slaac || method == Method::send) row.expires = after(now, timing.default_lt);
    if (row.expires <= now || (method == Method::dhcp && !attributes.dhcp_snooping)) return false;

    for (const Binding* present : context_.table.at(claim_of(row))) {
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
            context_.put(renewed);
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
        row.state = State::no_bind;
        context_.put(row);
        arbiter_.resolve_manual(claim_of(row));
    } else {
        row.state = self_assigned ? State::valid : State::bound;
        arbiter_.install(row);
    }
    return true;
}

void OtherHosts::end_lookup(const MacAddress& mac) {
    if (looked_up_.erase(mac) != 0) frames_.reconsider(mac);
}

}  // namespace savi
